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

// Delete removes files, and wipes the headers of block devices. It needs Force, and
// even then leaves alone what mse did not write.
func Delete(env conf.Env, options Options) ([]Action, error) {
	if !options.Force && !options.DryRun {
		return nil, errors.New("deleting destroys the cached objects; add -f to allow that")
	}

	j, err := newJob(env, options)
	if err != nil {
		return nil, err
	}

	doomed, err := j.planDeletion()
	if err != nil {
		return nil, err
	}

	var actions []Action
	for _, need := range doomed {
		actions = append(actions, newAction(need.target, need.now.Size, Remove))
	}

	if j.DryRun {
		return actions, nil
	}

	for _, selection := range j.selections {
		if err := j.forget(selection); err != nil {
			return nil, err
		}
	}

	for _, need := range doomed {
		if err := j.remove(need); err != nil {
			return nil, fmt.Errorf("%s: deleting %s: %w", need.target.Path, need.target, err)
		}
	}

	return actions, nil
}

// planDeletion returns the devices that are to go.
func (j *job) planDeletion() ([]need, error) {
	var doomed []need

	for _, selection := range j.selections {
		for _, target := range selection.Targets() {
			need, present, err := j.probeOurs(target)
			if err != nil {
				return nil, err
			}

			if !present || target.IsBook && !selection.Whole {
				continue
			}

			folder := filepath.Dir(target.Path)
			if err := j.mayWrite(folder); err != nil && !need.now.Block {
				return nil, folderProblem(target, "deleted", folder, err)
			}

			doomed = append(doomed, need)
		}
	}

	return doomed, nil
}

// probeOurs reports whether there is something to delete.
func (j *job) probeOurs(target mount.Target) (need need, present bool, err error) {
	if need, err = j.probe(target); err != nil {
		return need, false, err
	}

	switch problem := j.opener.Ours(target); {
	case problem == nil:
		return need, true, nil
	case mount.CodeOf(problem) == mount.Missing:
		return need, false, nil
	case mount.CodeOf(problem) == mount.Blank:
		return need, !need.now.Block, nil
	default:
		return need, false, problem
	}
}

// forget makes the statelog forget a book, or a book that stays forget its stores.
func (j *job) forget(selection mount.Selection) error {
	if selection.Whole {
		j.updateStatelog(func(log *statelog.Log) error { return log.Forget(selection.Book.ID) })

		return nil
	}

	nowhere := map[string]string{}
	for _, store := range selection.Stores {
		nowhere[store.ID] = ""
	}

	j.updateStatelog(func(log *statelog.Log) error { return log.Remember(selection.Book.ID, nowhere) })

	err := j.withBook(selection.Book, func(owner *book.Book) error {
		for _, store := range selection.Stores {
			if err := unlist(owner, store.ID); err != nil {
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

func (j *job) remove(need need) error {
	// The lock is held, so that no server starts on the device meanwhile.
	device, err := j.opener.Device(need.target)
	if err != nil {
		return err
	}

	if need.now.Block {
		return errors.Join(wipe(device), device.Close())
	}

	return errors.Join(j.opener.FS.Remove(need.target.Path), device.Close())
}
