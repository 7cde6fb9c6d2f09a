//go:build linux

package volume

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, err error) {
	t.Helper()

	if err != nil {
		t.Fatal(err)
	}
}

// mount skips the test where it may not mount.
func mount(t *testing.T, source, folder string, flags uintptr) (unmount func()) {
	t.Helper()

	if err := unix.Mount(source, folder, "tmpfs", flags, ""); err != nil {
		t.Skipf("cannot mount: %v", err)
	}

	unmount = func() { _ = unix.Unmount(folder, unix.MNT_DETACH) }
	t.Cleanup(unmount)

	return unmount
}

// placeOfDeleted creates a file, locates it and deletes it.
func placeOfDeleted(t *testing.T, path string) Place {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, nil, 0o600))

	place, err := Locate(path)
	must(t, errors.Join(err, os.Remove(path)))

	return place
}

func expectAbsent(t *testing.T, when string, want bool, err error) {
	t.Helper()

	if errors.Is(err, ErrAbsent) != want {
		t.Errorf("%s: got %v", when, err)
	}
}

func TestDriveIsAbsentOnlyWhileNothingIsMountedInItsPlace(t *testing.T) {
	drive, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(drive, link))

	unmount := mount(t, "none", drive, 0)
	path := filepath.Join(link, "deep", "store")
	place := placeOfDeleted(t, path)
	expectAbsent(t, "deleted", false, place.CheckMissing(path))

	unmount()
	expectAbsent(t, "unmounted", true, place.CheckMissing(path))
	expectAbsent(t, "another filename", false, place.CheckMissing(path+"2"))

	unmount = mount(t, drive, drive, unix.MS_BIND)
	expectAbsent(t, "the bare mount point bound onto itself", true, place.CheckMissing(path))
	unmount()

	mount(t, "none", drive, 0)
	expectAbsent(t, "replaced by an empty drive", false, place.CheckMissing(path))
}

func TestBindMounts(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, "store")

	for source, absent := range map[string]bool{t.TempDir(): true, folder: false} {
		unmount := mount(t, source, folder, unix.MS_BIND)
		place := placeOfDeleted(t, path)
		expectAbsent(t, "bound", false, place.CheckMissing(path))

		unmount()
		expectAbsent(t, "unbound from "+source, absent, place.CheckMissing(path))
	}
}

func TestMissingBlockDeviceIsAbsent(t *testing.T) {
	path := filepath.Join(t.TempDir(), "disk")
	expectAbsent(t, "missing", true, Place{Path: path, Block: true}.CheckMissing(path))
}

func TestFstabNamesDrivesThatWereNeverSeen(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "a drive")
	entry := "LABEL=cache " + strings.ReplaceAll(folder, " ", `\040`) + " ext4 nofail 0 2\n"
	others := "/dev/root / ext4\nproc /proc proc\n/swap none swap\n\n"

	expectAbsent(t, "under the mount point", true, checkTable(others+entry, folder+"/cache/store"))
	expectAbsent(t, "beside it", false, checkTable(others+entry, folder+"2/store"))
	expectAbsent(t, "commented out", false, checkTable(others+"#"+entry, folder+"/store"))
	expectAbsent(t, "mounted", false, checkTable(others, "/proc/store"))
}

func TestUnallocatedCountsHoles(t *testing.T) {
	const size = 4 << 20

	path := filepath.Join(t.TempDir(), "store")
	must(t, os.WriteFile(path, nil, 0o600))
	must(t, os.Truncate(path, size))

	if got := Unallocated(path); got != size && preallocates(path) {
		t.Errorf("a file without blocks lacks %d bytes", got)
	}

	must(t, os.WriteFile(path, make([]byte, size), 0o600))

	if got := Unallocated(path); got != 0 {
		t.Errorf("a written file lacks %d bytes", got)
	}
}
