//go:build linux

package main

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

const maxCores = 1024

// cores are the two cores that a comparison uses.
type cores struct {
	server int
	load   int // for the clients and the origin
}

// takeOneCore confines this process and its clients to one core, and chooses another for the servers.
func takeOneCore() (cores, error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return cores{}, err
	}

	var usable []int

	for core := range maxCores {
		if allowed.IsSet(core) {
			usable = append(usable, core)
		}
	}

	if len(usable) < 2 {
		return cores{}, errors.New("it takes two cores: one for the server and one for the load")
	}

	runtime.GOMAXPROCS(1)

	// The last core is the least likely to be a hyperthread of the first.
	chosen := cores{server: usable[0], load: usable[len(usable)-1]}

	return chosen, errors.Join(pinThreads(chosen.load), raiseFileLimit())
}

// pinThreads pins every thread that exists. Later ones inherit it.
func pinThreads(core int) error {
	var only unix.CPUSet

	only.Set(core)

	threads, err := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		err = errors.Join(err, unix.SchedSetaffinity(id, &only))
	}

	return err
}

// raiseFileLimit raises the limit on open files that the servers inherit. The Go runtime raises it
// only for this process.
func raiseFileLimit() error {
	const enough = 65536

	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return err
	}

	limit.Cur = min(limit.Max, enough)

	return syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)
}

func freePort() (int, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}

	return listener.Addr().(*net.TCPAddr).Port, listener.Close()
}

// evict drops the files under a folder from the page cache, and no others.
func evict(folder string) error {
	// Only clean pages can be dropped, and one syncfs is much faster than an fsync for each file.
	err := withFile(folder, unix.Syncfs)
	if err != nil {
		return err
	}

	return filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}

		return withFile(path, func(descriptor int) error { return unix.Fadvise(descriptor, 0, 0, unix.FADV_DONTNEED) })
	})
}

func withFile(path string, use func(descriptor int) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()

	return use(int(file.Fd()))
}
