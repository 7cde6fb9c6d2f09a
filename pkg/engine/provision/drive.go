package provision

import (
	"errors"
	"strings"

	"mse/internal/hint"
	"mse/internal/volume"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/statelog"
)

// checkDrive refuses to create a missing device whose drive is merely not mounted. The new
// device would fill the wrong file system, and the objects on the unmounted drive would be
// lost.
func (j *job) checkDrive(target mount.Target) error {
	if j.Force || !j.onRealFS() {
		return nil
	}

	// Without a statelog that can be read, only /etc/fstab can tell.
	var location volume.Place

	if log, err := statelog.Open(j.opener.FS, j.env, j.Instance); err == nil {
		bookID, storeID, _ := strings.Cut(target.Name, ".")
		location = log.Book(bookID).Places[storeID]
	}

	if err := location.CheckMissing(target.Path); err != nil {
		return hint.Errorf("%s: %s is missing, and %w; bring the drive back, or give up its objects and create it without the drive: %s",
			target.Path, target, err, hint.Command("mkfs -f "+target.Name))
	}

	return nil
}

// rememberLocations records in the statelog which file systems the selected devices are on,
// for checkDrive. It does nothing if the statelog cannot be read; the server reports that.
func (j *job) rememberLocations(selection mount.Selection) {
	paths := map[string]string{"": selection.Book.Filename}
	for _, store := range selection.Stores {
		paths[store.ID] = store.Filename
	}

	log, err := statelog.Open(j.opener.FS, j.env, j.Instance)
	if err != nil || j.leavesStatelog(log, selection.Book.ID) {
		return
	}

	if err := log.Remember(selection.Book.ID, paths); err != nil {
		j.opener.Logger.Warn("the statelog was not updated", "error", err)
	}
}

// planAllocation plans to allocate the holes of a file that is kept, such as a sparse copy.
// Otherwise a write into a hole fails once the file system is full, and takes the device
// offline.
func (j *job) planAllocation(planned *step) {
	if planned.changes() || j.onlyReads || !j.onRealFS() {
		return
	}

	holes := volume.Unallocated(planned.target.Path)
	if holes == 0 {
		return
	}

	space, err := j.opener.FS.Space(planned.target.Path)
	if err != nil || space.Free < j.holes[space.Volume]+holes {
		j.opener.Logger.Warn("the file is sparse, and its file system has no room to allocate it; make room and run `mse mkfs` again",
			"path", planned.target.Path, "unallocated", roughly(holes))

		return
	}

	j.holes[space.Volume] += holes
	j.sparse = append(j.sparse, planned.target)
	planned.action.Detail = strings.TrimPrefix(planned.action.Detail+"; allocates the "+roughly(holes)+" that the sparse file lacks", "; ")
}

// allocateSparse fills the holes that planAllocation found. The content stays as it is.
func (j *job) allocateSparse() {
	for _, target := range j.sparse {
		device, err := j.opener.Device(target)
		if err == nil {
			err = errors.Join(device.Resize(device.Info().Size), device.Close())
		}

		if err != nil {
			j.opener.Logger.Warn("the sparse file could not be allocated", "path", target.Path, "error", err)
		}
	}
}
