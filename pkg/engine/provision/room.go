package provision

import (
	"errors"
	"fmt"

	"mse/pkg/conf"
	"mse/pkg/format"
)

// checkRoom fails if the devices cannot all have their sizes.
func (j *job) checkRoom() error {
	var errs []error

	wanted := map[uint64]int64{}

	for _, need := range j.needs {
		if err := need.checkLimits(); err != nil || need.now.Block || need.size <= need.now.Size {
			errs = append(errs, err)

			continue
		}

		space, err := j.opener.FS.Space(need.target.Path)
		if err != nil {
			return fmt.Errorf("%s: %w", need.target.Path, err)
		}

		wanted[space.Volume] += need.size - need.now.Size

		if wanted[space.Volume] > space.Free {
			return fmt.Errorf("%s: not enough disk space: the devices on this file system need %s more and it has %s free; "+
				"lower the size of %s, or make room", need.target.Path, roughly(wanted[space.Volume]), roughly(space.Free), need.target)
		}
	}

	return errors.Join(errs...)
}

func (n need) checkLimits() error {
	least, most := int64(format.MinBookSize), int64(format.MaxStoreSize)
	if n.now.Block {
		most = min(most, n.now.Size)
	}

	if n.size < least || n.size > most {
		return fmt.Errorf("%s: %s cannot have %s: give it a size from %s to %s",
			n.target.Path, n.target, conf.FormatSize(n.size), conf.FormatSize(least), conf.FormatSize(most))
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
