package cmd

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"mse/internal/report"
)

const planFileMode = 0o644

// planFiles is where a plan goes besides standard output. A path of "" is nowhere.
type planFiles struct {
	html, configuration string
	force               bool
}

// check comes before the work, which may take long and use up a pipe.
func (f planFiles) check() error {
	switch {
	case f.html == "-" || f.configuration == "-":
		return usageErrorf("--html and --output take a file: standard output has the plan")
	case f.html != "" && f.configuration != "" && filepath.Clean(f.html) == filepath.Clean(f.configuration):
		return usageErrorf("--html and --output name the same file")
	}

	return cmp.Or(f.mayWrite(f.html, report.Signature), f.mayWrite(f.configuration, ""))
}

// mayWrite refuses a path that holds something, unless that starts with the signature.
func (f planFiles) mayWrite(path, signature string) error {
	if path == "" {
		return nil
	}

	status, err := os.Stat(path)

	switch {
	case errors.Is(err, fs.ErrNotExist):
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return fmt.Errorf("cannot write %s: %w", path, err)
		}

		return nil
	case err != nil:
		return err
	case status.IsDir():
		return fmt.Errorf("%s is a folder: name a file in it", path)
	case f.force, holdsNothing(status), signature != "" && startsWith(path, signature):
		return nil
	}

	return fmt.Errorf("%s exists: choose another name, or add --force to replace it", path)
}

// holdsNothing is true of pipes, terminals and empty files.
func holdsNothing(status fs.FileInfo) bool {
	return status.Mode()&(fs.ModeNamedPipe|fs.ModeCharDevice) != 0 || status.Mode().IsRegular() && status.Size() == 0
}

func startsWith(path, signature string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()

	start, _ := io.ReadAll(io.LimitReader(file, int64(len(signature))))

	return string(start) == signature
}

func (f planFiles) writePage(page *report.Page) error {
	if f.html == "" {
		return nil
	}

	// The answer comes last on a terminal and first in a browser, where the eye is.
	if last := len(page.Sections) - 1; page.Sections[last].Heading == recommendationHeading {
		page.Sections = slices.Concat(page.Sections[last:], page.Sections[:last])
	}

	var html bytes.Buffer
	if err := page.Write(&html); err != nil {
		return err
	}

	return os.WriteFile(f.html, html.Bytes(), planFileMode)
}

func (f planFiles) writeConfiguration(text string) error {
	switch {
	case f.configuration == "":
		return nil
	case text == "":
		return fmt.Errorf("there is no recommendation, so %s was not written", f.configuration)
	}

	return os.WriteFile(f.configuration, []byte(text), planFileMode)
}
