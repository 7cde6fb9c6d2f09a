package volume

import "golang.org/x/sys/unix"

// isMountRoot also recognises a bind mount within one file system. Kernels before
// 5.8 do not tell, and it is then false.
func isMountRoot(folder string) bool {
	var status unix.Statx_t

	return unix.Statx(unix.AT_FDCWD, folder, 0, 0, &status) == nil && status.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
}

// preallocates is false of ZFS, which gives a file its blocks only as it is written.
func preallocates(path string) bool {
	const zfsMagic = 0x2fc12fc1

	var system unix.Statfs_t

	return unix.Statfs(path, &system) == nil && system.Type != zfsMagic
}
