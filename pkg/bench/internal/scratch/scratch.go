// Package scratch creates the temporary files and folders that a benchmark works in. It touches no
// existing file.
package scratch

import (
	"errors"
	"fmt"
	"os"

	"mse/pkg/aio"
	"mse/pkg/conf"
)

const namePrefix = "mse-bench-"

// Folder makes a new folder in parent, if room bytes are free there. The caller removes it.
func Folder(parent string, room int64) (string, error) {
	if err := needRoom(parent, room); err != nil {
		return "", err
	}

	folder, err := os.MkdirTemp(parent, namePrefix)
	if err != nil {
		return "", fmt.Errorf("cannot make scratch files (--dir chooses where): %w", err)
	}

	return folder, nil
}

// File makes an unnamed file, which disappears however the process ends. A parent of "" means the
// system's temporary folder.
func File(parent string) (*os.File, error) {
	file, err := os.CreateTemp(parent, namePrefix)
	if err != nil {
		return nil, fmt.Errorf("cannot make a scratch file (--dir chooses where): %w", err)
	}

	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(err, file.Close())
	}

	return file, nil
}

func needRoom(path string, room int64) error {
	const fraction = conf.MiB - 1

	space, err := aio.OS.Space(path)
	if err == nil && space.Free < room {
		return fmt.Errorf("%s has %s free, and the scratch files need %s: choose another place or a smaller size",
			path, conf.FormatSize(space.Free&^fraction), conf.FormatSize((room+fraction)&^fraction))
	}

	return err
}
