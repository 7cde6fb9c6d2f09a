// Package aio reads and writes files and block devices.
//
// One interface, [Device], has three implementations: io_uring, a pool of
// threads that call pread and pwrite, and a simulated device that loses power
// and fails on request.
package aio

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
)

// BlockSize is an alignment that suits every supported device.
const BlockSize = 4096

const (
	sectorSize      = 512
	defaultRequests = 128
	maxRequests     = 65536
)

// Device is a fixed run of bytes. Its methods block the calling goroutine and
// are safe for concurrent use.
//
// Offsets, lengths and buffer addresses are multiples of [Info.Alignment]. A
// transfer is whole or an error. A write is durable only once a Sync that began
// after it has returned nil.
type Device interface {
	// Read fills every request's buffer, with the requests in flight together.
	// It returns the first error once none is in flight.
	Read(requests ...Request) error

	// Write is the counterpart of Read. The requests land in any order.
	Write(requests ...Request) error

	// Sync makes the finished writes durable. After one failure every later
	// Write and Sync fails, because the kernel may have dropped the data.
	Sync() error

	// Resize sets a file's size, allocates all of it and makes that durable. A
	// block device keeps its size, and refuses one that it cannot hold.
	Resize(size int64) error

	// Queued counts the requests that wait behind those in flight.
	Queued() int

	Info() Info

	// Close waits for the requests in flight and gives up the lock.
	Close() error
}

// Request is one transfer.
type Request struct {
	Buffer []byte
	Offset int64
}

// Info describes an open device.
type Info struct {
	Size      int64
	Alignment int    // a power of two from 512 to BlockSize
	Engine    Engine // never Auto
	Direct    bool   // the page cache is bypassed
	Block     bool   // a block device rather than a file
}

// Engine names an implementation of Device.
type Engine string

// The engines.
const (
	Auto      Engine = "auto"
	Uring     Engine = "iouring"
	Classic   Engine = "classic"
	Simulated Engine = "simulated"
)

// Mode says what the opener of a device may do, and who else may use it.
type Mode int

const (
	// ReadOnly never writes and never keeps a writer out.
	ReadOnly Mode = iota

	// ReadWrite fails with ErrBusy while another writer has the device, or
	// while it is mounted.
	ReadWrite

	// Create is ReadWrite on a new empty file of mode 0600, with any missing
	// folders. It fails with fs.ErrExist if the path is taken.
	Create
)

// Options says how to open a device. The zero value reads with the best engine.
type Options struct {
	Mode     Mode
	Engine   Engine
	Requests int          // in flight at once; 0 means 128
	Logger   *slog.Logger // told once of each fallback; may be nil
}

// withDefaults checks the options and fills in what they leave open.
func (o Options) withDefaults() (Options, error) {
	o.Engine = cmp.Or(o.Engine, Auto)
	o.Requests = min(cmp.Or(o.Requests, defaultRequests), maxRequests)

	if o.Requests < 0 || o.Mode < ReadOnly || o.Mode > Create {
		return o, fmt.Errorf("mode %d with %d requests: %w", o.Mode, o.Requests, fs.ErrInvalid)
	}

	return o, nil
}

// ErrBusy says that another writer or a mounted file system has the device.
var ErrBusy = errors.New("in use by another process, or mounted")

// FS is where devices and small files live: the machine, or a simulation.
// Changes to names are durable when the call returns.
type FS interface {
	Open(path string, options Options) (Device, error)

	// InUse reports whether a writer has the device, without disturbing it.
	InUse(path string) (bool, error)

	// Space describes the file system in which path lies or would be created.
	Space(path string) (Space, error)

	Rename(from, to string) error
	Remove(path string) error

	ReadFile(path string) ([]byte, error)

	// ReplaceFile makes data the whole content of a file of mode 0600. A crash
	// leaves the old content or the new.
	ReplaceFile(path string, data []byte) error
}

// Space is the room in one file system.
type Space struct {
	Volume uint64 // equal for paths that draw on the same room
	Free   int64  // bytes that an unprivileged user may take
}
