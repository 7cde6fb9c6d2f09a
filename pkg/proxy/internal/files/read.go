package files

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"time"

	"mse/pkg/conf"
)

const (
	// A file counts as completely written once it has not changed for settleTime.
	settleTime     = 20 * time.Millisecond
	settleAttempts = 5

	// clockTick is the coarsest step of modification times on common file systems.
	clockTick = 2 * time.Second
)

var errChanging = errors.New("the file is being written")

// read returns the file's current version, which is known itself if the file has not changed. If the file
// keeps changing, read returns errChanging with the last content that it saw.
func read(path string, known *Version, maxSize int64) (Version, error) {
	// Without O_NONBLOCK, opening a FIFO would wait for a writer.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return Version{}, err
	}
	defer file.Close()

	var version Version

	for range settleAttempts {
		before, err := file.Stat()

		switch {
		case err != nil:
			return Version{}, err
		case !before.Mode().IsRegular():
			return Version{}, fmt.Errorf("%s is not a regular file", path)
		case before.Size() > maxSize:
			return Version{}, fmt.Errorf("%s is larger than %d bytes", path, maxSize)
		case known != nil && !known.racy && isUnchanged(known.info, before):
			return *known, nil
		}

		var content strings.Builder
		if _, err := io.Copy(&content, io.NewSectionReader(file, 0, maxSize)); err != nil {
			return Version{}, err
		}

		age := time.Since(before.ModTime()).Abs()
		version = Version{Content: content.String(), info: before, racy: age < clockTick}
		time.Sleep(settleTime - age)

		if after, err := file.Stat(); err != nil || isUnchanged(before, after) {
			return version, err
		}
	}

	return version, errChanging
}

// ReadOnce returns the content of a regular file of the default size at most.
func ReadOnce(path string) (string, error) {
	version, err := read(path, nil, conf.DefaultFileSize)

	return version.Content, err
}

func isUnchanged(before, after fs.FileInfo) bool {
	return os.SameFile(before, after) && before.ModTime().Equal(after.ModTime()) && before.Size() == after.Size()
}
