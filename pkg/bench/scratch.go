package bench

import (
	"fmt"
	"os"

	"mse/pkg/aio"
	"mse/pkg/conf"
)

// newScratch makes a new folder in parent, if that has so much room.
func newScratch(parent string, room int64) (string, error) {
	if err := needRoom(parent, room); err != nil {
		return "", err
	}

	folder, err := os.MkdirTemp(parent, "mse-bench-")
	if err != nil {
		return "", fmt.Errorf("cannot make scratch files (--dir chooses where): %w", err)
	}

	return folder, nil
}

func needRoom(path string, room int64) error {
	space, err := aio.OS.Space(path)
	if err == nil && space.Free < room {
		return fmt.Errorf("%s has %s free, and the scratch files need %s: choose another place or a smaller size",
			path, conf.FormatSize(space.Free&^(conf.MiB-1)), conf.FormatSize(roundUp(room, conf.MiB)))
	}

	return err
}

func roundUp(amount, unit int64) int64 {
	return (amount + unit - 1) / unit * unit
}
