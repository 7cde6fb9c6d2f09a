package bench

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"mse/pkg/aio"
	"mse/pkg/bench/internal/scratch"
	"mse/pkg/conf"
)

// DevicePattern is an access pattern for a test of a drive.
type DevicePattern string

// The patterns, under the names that fio uses.
const (
	SequentialWrite DevicePattern = "write"
	SequentialRead  DevicePattern = "read"
	RandomRead      DevicePattern = "randread"
	RandomWrite     DevicePattern = "randwrite"
	SyncedWrite     DevicePattern = "sync" // a write and then a sync, as a journal makes them
)

// DevicePatterns lists the patterns.
func DevicePatterns() []DevicePattern {
	return []DevicePattern{SequentialWrite, SequentialRead, RandomRead, RandomWrite, SyncedWrite}
}

func (p DevicePattern) writes() bool {
	return p != SequentialRead && p != RandomRead
}

// DeviceTest is one measurement of a drive.
type DeviceTest struct {
	Pattern   DevicePattern `json:"test"`
	BlockSize int64         `json:"block_size"`
	Depth     int           `json:"depth"` // requests in flight
}

var standardTests = []DeviceTest{
	{SequentialWrite, conf.MiB, 8},
	{SequentialRead, conf.MiB, 8},
	{RandomRead, 4 * conf.KiB, 1},
	{RandomRead, 4 * conf.KiB, 16},
	{RandomRead, 4 * conf.KiB, 64},
	{RandomRead, 4 * conf.KiB, 256},
	{RandomRead, 64 * conf.KiB, 64},
	{RandomWrite, 4 * conf.KiB, 64},
	{RandomWrite, 64 * conf.KiB, 64},
	{SyncedWrite, 4 * conf.KiB, 1},
}

// DeviceOptions describes a measurement of a drive.
type DeviceOptions struct {
	// Path is a folder or an unused name, where a scratch file is made. It may also be an existing
	// file or block device, which is only read unless Force is set.
	Path  string
	Force bool

	Size     int64         // of the area used; 0 means 1 GiB for a scratch file, else the whole file or device
	Duration time.Duration // of each test
	Seed     uint64

	Engines   []aio.Engine    // empty means both, if io_uring is available
	Patterns  []DevicePattern // empty means all
	BlockSize int64           // replaces the standard block sizes, unless it is 0
	Depth     int             // replaces the standard depths, unless it is 0

	Progress Progress
}

// DeviceResult is the outcome of one test under one engine.
type DeviceResult struct {
	Engine aio.Engine `json:"engine"`
	DeviceTest
	Throughput
}

// DeviceReport is the outcome of [MeasureDevice].
type DeviceReport struct {
	Path        string          `json:"path"`
	Size        int64           `json:"size"`
	Direct      bool            `json:"direct"`
	Alignment   int             `json:"alignment"`
	Results     []DeviceResult  `json:"results"`
	Suggested   *DeviceSettings `json:"suggested,omitempty"`
	Notes       []string        `json:"notes"`
	Interrupted bool            `json:"interrupted,omitempty"`
}

const defaultScratchSize = conf.GiB

// drive is the file or block device under test.
type drive struct {
	DeviceOptions
	file   string
	mode   aio.Mode
	report *DeviceReport
}

// MeasureDevice measures a drive. It alternates between the I/O engines, so that a drive whose
// speed drifts favours neither. The report is nil if no test began.
func MeasureDevice(ctx context.Context, options DeviceOptions) (report *DeviceReport, err error) {
	d := &drive{DeviceOptions: options, file: options.Path}
	d.report = &DeviceReport{Path: options.Path, Results: []DeviceResult{}, Notes: []string{}}

	switch status, statError := os.Stat(d.Path); {
	case statError == nil && !status.IsDir():
		err = d.adopt()
	case statError == nil || errors.Is(statError, fs.ErrNotExist):
		var folder string
		if folder, err = d.newFolder(statError == nil); err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()

		err = d.create(ctx, filepath.Join(folder, "device"))
	default:
		err = statError
	}

	if err != nil {
		return nil, err
	}

	if err = d.runAll(ctx); err != nil && len(d.report.Results) == 0 {
		return nil, err
	}

	d.report.Interrupted = ctx.Err() != nil
	d.report.advise()

	return d.report, err
}

// newFolder makes the scratch folder in the path, or beside it if nothing is there.
func (d *drive) newFolder(exists bool) (string, error) {
	parent := d.Path
	if !exists {
		parent = filepath.Dir(d.Path)
	}

	// A misspelt device name would otherwise measure the in-memory file system of /dev.
	if absolute, err := filepath.Abs(parent); err == nil && (absolute == "/dev" || filepath.Dir(absolute) == "/dev" && !exists) {
		return "", fmt.Errorf("%s is not a block device", d.Path)
	}

	if d.Size == 0 {
		d.Size = defaultScratchSize
	}

	d.Size &^= aio.BlockSize - 1

	return scratch.Folder(parent, d.Size)
}

func (d *drive) adopt() error {
	switch {
	case d.Force:
		d.mode = aio.ReadWrite
	case slices.ContainsFunc(d.Patterns, DevicePattern.writes):
		return fmt.Errorf("%s exists, and a test that writes would destroy what it holds: name a folder, or add --force", d.Path)
	case len(d.Patterns) == 0:
		d.Patterns = []DevicePattern{SequentialRead, RandomRead}
		d.report.note("%s exists, so it was only read. --force adds the write tests, which destroy what it holds.", d.Path)
	}

	device, err := aio.OS.Open(d.file, aio.Options{Mode: d.mode})
	if err != nil {
		return err
	}

	if whole := device.Info().Size; d.Size == 0 || d.Size > whole {
		d.Size = whole
	}

	if !device.Info().Block {
		d.report.note("Parts of the file that were never written are read without touching the drive, so they look too fast.")
	}

	return device.Close()
}

// create makes the scratch file and writes all of it. The file system would answer reads of
// unwritten parts without touching the drive.
func (d *drive) create(ctx context.Context, file string) error {
	d.file, d.mode = file, aio.ReadWrite

	device, err := aio.OS.Open(file, aio.Options{Mode: aio.Create})
	if err != nil {
		return err
	}
	defer device.Close()

	if err := device.Resize(d.Size); err != nil {
		return err
	}

	buffer := incompressible(4*conf.MiB, d.Seed)

	for offset := int64(0); offset < d.Size && ctx.Err() == nil; offset += int64(len(buffer)) {
		d.Progress.report("filling the scratch file", offset, d.Size)

		if err := device.Write(aio.Request{Buffer: buffer[:min(int64(len(buffer)), d.Size-offset)], Offset: offset}); err != nil {
			return err
		}
	}

	return errors.Join(ctx.Err(), device.Sync())
}

// tests returns the standard tests, filtered and changed by the options.
func (d *drive) tests() []DeviceTest {
	var tests []DeviceTest

	for _, test := range standardTests {
		if d.BlockSize > 0 {
			test.BlockSize = d.BlockSize
		}

		if d.Depth > 0 {
			test.Depth = d.Depth
		}

		if (len(d.Patterns) == 0 || slices.Contains(d.Patterns, test.Pattern)) && !slices.Contains(tests, test) {
			tests = append(tests, test)
		}
	}

	return tests
}

func (d *drive) engines() ([]aio.Engine, error) {
	device, err := aio.OS.Open(d.file, aio.Options{})
	if err != nil {
		return nil, err
	}
	defer device.Close()

	info := device.Info()
	d.report.Size, d.report.Direct, d.report.Alignment = d.Size, info.Direct, info.Alignment

	switch {
	case len(d.Engines) > 0:
		return d.Engines, nil
	case info.Engine == aio.Classic:
		d.report.note("io_uring is not available here, so only the classic engine was measured.")
		return []aio.Engine{aio.Classic}, nil
	default:
		return []aio.Engine{aio.Uring, aio.Classic}, nil
	}
}

func (d *drive) runAll(ctx context.Context) error {
	engines, err := d.engines()
	if err != nil {
		return err
	}

	tests := d.tests()
	for _, test := range tests {
		if err := d.admit(test); err != nil {
			return err
		}
	}

	start, total := time.Now(), d.Duration*time.Duration(len(tests)*len(engines))
	defer every(progressInterval, func() {
		d.Progress.report("measuring", min(time.Since(start), total).Milliseconds(), total.Milliseconds())
	})()

	for _, test := range tests {
		for _, engine := range engines {
			if err := d.run(ctx, test, engine); err != nil {
				return err
			}
		}
	}

	return nil
}
