package volume

import "golang.org/x/sys/unix"

// isMountRoot reports whether a folder is a mount point, including a bind mount within one file
// system. It is always false on kernels before 5.8, which do not report this.
func isMountRoot(folder string) bool {
	var status unix.Statx_t

	return unix.Statx(unix.AT_FDCWD, folder, 0, 0, &status) == nil && status.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
}

// preallocates reports whether the file system allocates blocks in advance. ZFS does not.
func preallocates(path string) bool {
	const zfsMagic = 0x2fc12fc1

	var system unix.Statfs_t

	return unix.Statfs(path, &system) == nil && system.Type != zfsMagic
}
