package governor

import (
	"io/fs"
	"math"
	"os"
	"path"
	"runtime/metrics"
	"strconv"
	"strings"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/offheap"
)

// Overhead returns what the process has resident besides an arena of that size.
func Overhead(arena int64) int64 {
	if data, err := os.ReadFile("/proc/self/statm"); err == nil {
		if fields := strings.Fields(string(data)); len(fields) > 1 {
			if pages, err := strconv.ParseInt(fields[1], 10, 64); err == nil {
				return max(pages*int64(os.Getpagesize())+reservedPages()-arena, 0)
			}
		}
	}

	// Without procfs, the runtime's own account is the best there is.
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)

	return int64(samples[0].Value.Uint64() - samples[1].Value.Uint64())
}

// reservedPages returns the bytes that the process has from the system's pool of huge
// pages. The kernel leaves them out of the resident size.
func reservedPages() int64 {
	if !offheap.UsesReservedPages() {
		return 0
	}

	return hugetlbBytes(os.DirFS("/"))
}

func hugetlbBytes(root fs.FS) int64 {
	status, _ := fs.ReadFile(root, "proc/self/status")

	for line := range strings.Lines(string(status)) {
		if fields := strings.Fields(line); len(fields) > 1 && fields[0] == "HugetlbPages:" {
			kib, _ := strconv.ParseInt(fields[1], 10, 64)

			return kib << 10
		}
	}

	return 0
}

// Available returns the memory that the process may use: its cgroup's limit, or RAM.
func Available() int64 {
	return min(physicalMemory(), cgroupLimit(os.DirFS("/")))
}

// Resolve turns a target into bytes.
func Resolve(target conf.MemoryTarget, available int64) int64 {
	if target.Bytes > 0 {
		return target.Bytes
	}

	return int64(target.Percent / 100 * float64(available))
}

const unlimited = math.MaxInt64

// cgroupLimit returns the lowest limit from the process's cgroup up to the root, in
// either version. Inside a container the path may not exist, and the root has it.
func cgroupLimit(root fs.FS) int64 {
	limit := int64(unlimited)
	memberships, _ := fs.ReadFile(root, "proc/self/cgroup")

	for line := range strings.Lines(string(memberships)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)

		switch {
		case len(fields) < 3:
		case fields[1] == "":
			limit = min(limit, lowestLimit(root, "sys/fs/cgroup", fields[2], "memory.max", "memory.high"))
		case strings.Contains(fields[1], "memory"):
			limit = min(limit, lowestLimit(root, "sys/fs/cgroup/memory", fields[2], "memory.limit_in_bytes"))
		}
	}

	return limit
}

func lowestLimit(root fs.FS, mount, group string, files ...string) int64 {
	limit := int64(unlimited)

	for group = path.Clean("/" + group); ; group = path.Dir(group) {
		for _, file := range files {
			text, _ := fs.ReadFile(root, path.Join(mount, group, file))
			if value, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil {
				limit = min(limit, value)
			}
		}

		if group == "/" {
			return limit
		}
	}
}
