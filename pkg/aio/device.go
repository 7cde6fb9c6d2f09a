// Package aio reads and writes files and block devices.
//
// One interface, [Device], has three implementations: io_uring, a pool of threads that call
// pread and pwrite, and a simulated device that loses power, fails and hangs on request.
//
// The package owns the file descriptors, the rings, and the lock that keeps two writers off
// one device. It knows nothing of what the bytes mean, and sets no deadline: a call to a hung
// drive blocks until the kernel returns.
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

// Device is an open file or block device. Its methods block the calling goroutine and are safe
// for concurrent use.
//
// Offsets, lengths and buffer addresses must be multiples of [Info.Alignment]. A transfer
// either completes or returns an error; there are no short reads or writes. A write is durable
// only once a Sync that began after it has returned nil.
type Device interface {
	// Read fills every request's buffer, with the requests in flight together.
	// It returns the first error once none is in flight.
	Read(requests ...Request) error

	// Write is the counterpart of Read. The requests land in any order.
	Write(requests ...Request) error

	// Sync makes the finished writes durable. After one failure every later
	// Write and Sync fails, because the kernel may have dropped the data.
	Sync() error

	// Resize sets a file's size, allocates all of it and makes that durable. A block device
	// keeps its size, and returns an error if the wanted size is larger.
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

// Mode is the open mode: what the caller may do with a device, and whether other writers are
// locked out.
type Mode int

const (
	// ReadOnly never writes and never keeps a writer out.
	ReadOnly Mode = iota

	// ReadWrite fails with ErrBusy while another writer has the device, or
	// while it is mounted.
	ReadWrite

	// Create is ReadWrite on a new empty file with permissions 0600. It also creates any
	// missing folders. It fails with fs.ErrExist if the path exists.
	Create
)

// Options says how to open a device. The zero value reads with the best engine.
type Options struct {
	Mode     Mode
	Engine   Engine
	Requests int          // in flight at once; 0 means 128
	Logger   *slog.Logger // gets one warning for each kind of fallback; may be nil
}

// withDefaults checks the options and fills in the defaults.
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

// FS is a file system for devices and small files: the real one, or a simulation. Creating,
// renaming and removing a file are durable when the call returns.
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

// Space is the free space in one file system.
type Space struct {
	Volume uint64 // identifies the file system
	Free   int64  // bytes that an unprivileged user may take
}
