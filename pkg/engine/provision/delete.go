package provision

import (
	"errors"
	"fmt"
	"path/filepath"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/mount"
	"mse/pkg/engine/internal/statelog"
)

// Delete removes files, and wipes the headers of block devices. It needs Force, and even then
// refuses a device that holds anything but the configured book or store.
func Delete(env conf.Env, options Options) ([]Action, error) {
	if !options.Force && !options.DryRun {
		return nil, errors.New("deleting destroys the cached objects; add -f to allow that")
	}

	j, err := newJob(env, options)
	if err != nil {
		return nil, err
	}

	toDelete, err := j.planDeletion()
	if err != nil {
		return nil, err
	}

	var actions []Action
	for _, sizing := range toDelete {
		actions = append(actions, newAction(sizing.target, sizing.current.Size, Remove))
	}

	if j.DryRun {
		return actions, nil
	}

	for _, selection := range j.selections {
		if err := j.forget(selection); err != nil {
			return nil, err
		}
	}

	for _, sizing := range toDelete {
		if err := j.remove(sizing); err != nil {
			return nil, fmt.Errorf("%s: deleting %s: %w", sizing.target.Path, sizing.target, err)
		}
	}

	return actions, nil
}

// planDeletion returns the devices to delete.
func (j *job) planDeletion() ([]sizing, error) {
	var toDelete []sizing

	for _, selection := range j.selections {
		for _, target := range selection.Targets() {
			sizing, present, err := j.probeForDeletion(target)
			if err != nil {
				return nil, err
			}

			if !present || target.IsBook && !selection.Whole {
				continue
			}

			folder := filepath.Dir(target.Path)
			if err := j.mayWrite(folder); err != nil && !sizing.current.Block {
				return nil, folderProblem(target, "deleted", folder, err)
			}

			toDelete = append(toDelete, sizing)
		}
	}

	return toDelete, nil
}

// probeForDeletion reports whether there is something to delete. It fails if the device holds
// anything but the target.
func (j *job) probeForDeletion(target mount.Target) (sizing sizing, present bool, err error) {
	if sizing, err = j.probe(target); err != nil {
		return sizing, false, err
	}

	switch problem := j.opener.CheckHolds(target); {
	case problem == nil:
		return sizing, true, nil
	case mount.CodeOf(problem) == mount.Missing:
		return sizing, false, nil
	case mount.CodeOf(problem) == mount.Blank:
		return sizing, !sizing.current.Block, nil
	default:
		return sizing, false, problem
	}
}

// forget removes the records of the devices that are about to be deleted. A deleted book is
// marked so in the statelog. If only stores are deleted, their book detaches them.
func (j *job) forget(selection mount.Selection) error {
	if selection.Whole {
		j.updateStatelog(selection.Book.ID, func(log *statelog.Log) error { return log.Forget(selection.Book.ID) })

		return nil
	}

	noPaths := map[string]string{}
	for _, store := range selection.Stores {
		noPaths[store.ID] = ""
	}

	j.updateStatelog(selection.Book.ID, func(log *statelog.Log) error { return log.Remember(selection.Book.ID, noPaths) })

	err := j.withBook(selection.Book, func(owner *book.Book) error {
		for _, store := range selection.Stores {
			if err := detachStore(owner, store.ID); err != nil {
				return err
			}
		}

		return nil
	})
	if code := mount.CodeOf(err); code == mount.Missing || code == mount.Blank {
		return nil
	}

	return err
}

func (j *job) remove(sizing sizing) error {
	// Opening takes the writer's lock, so that no server starts on the device meanwhile.
	device, err := j.opener.Device(sizing.target)
	if err != nil {
		return err
	}

	if sizing.current.Block {
		return errors.Join(wipe(device), device.Close())
	}

	return errors.Join(j.opener.FS.Remove(sizing.target.Path), device.Close())
}
