package check

import (
	"fmt"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/mount"
)

// Replayed is what was found in one book's journal.
type Replayed struct {
	Book    string `json:"id"`
	Applied int    `json:"applied"` // number of journal records

	// Torn means that the last commit was only partly written, which is normal after a crash.
	Torn bool `json:"torn"`

	// Lost means that both copies of a commit were bad. The book was emptied, because the
	// commit may have purged any object.
	Lost bool `json:"lost,omitempty"`
}

// Replay folds the journals into the tables, as a start would. It leaves a clean
// book untouched. Of the options it uses IDs, FS and Logger.
func Replay(env conf.Env, options Options) ([]Replayed, error) {
	selections, err := mount.Select(env, options.IDs)
	if err != nil {
		return nil, err
	}

	opener := mount.NewOpener(options.FS, aio.ReadWrite, options.Logger)
	results := make([]Replayed, len(selections))

	err = inParallel(len(selections), func(index int) (err error) {
		results[index], err = replayBook(opener, selections[index].Book, env.Eviction)

		return err
	})

	return results, err
}

func replayBook(opener mount.Opener, config conf.Book, eviction conf.Eviction) (Replayed, error) {
	result := Replayed{Book: config.ID}

	image, err := opener.Book(config)
	if err != nil {
		return result, err
	}

	if image.Super.Clean {
		return result, image.Device.Close()
	}

	result.Torn, result.Lost = image.Journal.Torn, image.Journal.Lost
	for range image.Unapplied() {
		result.Applied++
	}

	opened, err := opener.Recover(image, config, eviction)
	if err != nil {
		return result, err
	}

	if err := opened.Close(); err != nil {
		return result, fmt.Errorf("%s: %w", config.Filename, err)
	}

	return result, nil
}
