package provision

import (
	"errors"
	"fmt"

	"mse/pkg/conf"
	"mse/pkg/format"
)

// checkSpace fails if a wanted size is out of range, or if a file system lacks the space for
// its devices.
func (j *job) checkSpace() error {
	var errs []error

	wanted := map[uint64]int64{}

	for _, sizing := range j.sizings {
		if err := sizing.checkLimits(); err != nil || sizing.current.Block || sizing.size <= sizing.current.Size {
			errs = append(errs, err)

			continue
		}

		space, err := j.opener.FS.Space(sizing.target.Path)
		if err != nil {
			return fmt.Errorf("%s: %w", sizing.target.Path, err)
		}

		wanted[space.Volume] += sizing.size - sizing.current.Size

		if wanted[space.Volume] > space.Free {
			return fmt.Errorf("%s: not enough disk space: the devices on this file system need %s more and it has %s free; "+
				"lower the size of %s, or make room", sizing.target.Path, roughly(wanted[space.Volume]), roughly(space.Free), sizing.target)
		}
	}

	return errors.Join(errs...)
}

func (n sizing) checkLimits() error {
	smallest, largest := int64(format.MinBookSize), int64(format.MaxStoreSize)
	if n.current.Block {
		largest = min(largest, n.current.Size)
	}

	if n.size < smallest || n.size > largest {
		return fmt.Errorf("%s: %s cannot have %s: give it a size from %s to %s",
			n.target.Path, n.target, conf.FormatSize(n.size), conf.FormatSize(smallest), conf.FormatSize(largest))
	}

	return nil
}

// roughly rounds a size for a message.
func roughly(size int64) string {
	if size > 10<<20 {
		size = format.RoundDown(size, 1<<20)
	}

	return conf.FormatSize(size)
}
