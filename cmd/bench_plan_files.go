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

// planFiles names the files that a plan is written to, besides standard output. An empty path means no file.
type planFiles struct {
	html, configuration string
	force               bool
}

// check validates the paths before the simulation, which may take long and consume a pipe.
func (f planFiles) check() error {
	switch {
	case f.html == "-" || f.configuration == "-":
		return usageErrorf("--html and --output take a file: standard output has the plan")
	case f.html != "" && f.configuration != "" && filepath.Clean(f.html) == filepath.Clean(f.configuration):
		return usageErrorf("--html and --output name the same file")
	}

	return cmp.Or(f.mayWrite(f.html, report.Signature), f.mayWrite(f.configuration, ""))
}

// mayWrite refuses to overwrite a file, unless it is empty, starts with the signature, or --force is given.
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

// holdsNothing reports whether the file is a pipe, a terminal or empty.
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

	// Readers look at the end of a terminal but at the top of a page, so move the recommendation to the top.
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
