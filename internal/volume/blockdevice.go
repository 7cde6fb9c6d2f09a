package volume

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// BlockDeviceSize returns the size of a block device without opening it. It returns 0 for any other path,
// and on a system without Linux's /sys.
func BlockDeviceSize(path string) int64 {
	const sectorSize = 512 // the unit of /sys, whatever the device's own

	var status unix.Stat_t
	if unix.Stat(path, &status) != nil || status.Mode&unix.S_IFMT != unix.S_IFBLK {
		return 0
	}

	device := uint64(status.Rdev)
	content, _ := os.ReadFile(fmt.Sprintf("/sys/dev/block/%d:%d/size", unix.Major(device), unix.Minor(device)))
	sectors, _ := strconv.ParseInt(strings.TrimSpace(string(content)), 10, 64)

	return sectors * sectorSize
}
