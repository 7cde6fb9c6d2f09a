package node

import (
	"errors"
	"io/fs"
	"os"
	"reflect"
	"slices"

	"mse/internal/hint"
	"mse/pkg/conf"
	"mse/pkg/proxy"
)

// addBooks takes up the books of a configuration that the engine does not have. After an error it has added none.
func (r *reloader) addBooks(config *conf.Config) (warnings []string, err error) {
	unknown := slices.DeleteFunc(slices.Clone(config.Env.Books), func(book conf.Book) bool { return overlapsAny(book, r.books) })
	if len(unknown) == 0 {
		return nil, nil
	}

	// The books must be in service before the rules that name them, and cannot be taken back.
	if err := proxy.Check(config); err != nil {
		return nil, err
	}

	for _, book := range unknown {
		if err := r.addBook(book); err != nil {
			warnings = append(warnings, r.node.options.ClientHints.Complete(err))
		}
	}

	return warnings, nil
}

func (r *reloader) addBook(book conf.Book) error {
	n := r.node

	if _, err := os.Stat(book.Filename); errors.Is(err, fs.ErrNotExist) {
		return hint.Errorf("book %s does not exist yet; create it with %s, and reload again", book.ID, hint.Command("mkfs "+book.ID))
	}

	if err := n.engine.AddBook(book); err != nil {
		return err
	}

	r.books = append(r.books, book)
	n.log.Info("added a book", "book", book.ID)

	ids := []string{book.ID}
	for _, store := range book.Stores {
		ids = append(ids, conf.StoreName(book.ID, store.ID))
	}

	for _, device := range n.engine.Devices() {
		if !device.Online && slices.Contains(ids, device.ID) {
			return hint.Errorf("%s %s was added, but is offline: %w", device.Kind, device.ID, hint.FromText(device.Reason))
		}
	}

	return nil
}

// overlapsAny reports whether a book has the ID or a file of any of the others. It is then no new
// book, but at most a changed one.
func overlapsAny(book conf.Book, others []conf.Book) bool {
	files := filesOf(book)

	return slices.ContainsFunc(others, func(other conf.Book) bool {
		return other.ID == book.ID || slices.ContainsFunc(filesOf(other), func(file string) bool { return slices.Contains(files, file) })
	})
}

func filesOf(book conf.Book) []string {
	files := []string{book.Filename}
	for _, store := range book.Stores {
		files = append(files, store.Filename)
	}

	return files
}

// needRestart returns the keys that have changed and that a reload cannot apply. Neither a new book
// nor the order of the books counts.
func (r *reloader) needRestart(config *conf.Config) []string {
	running, next := *r.node.config, *config

	// Only the books that have been changed or removed are left to differ.
	next.Env.Books, running.Env.Books = nil, nil

	for _, book := range r.books {
		if !slices.ContainsFunc(config.Env.Books, func(other conf.Book) bool { return reflect.DeepEqual(book, other) }) {
			running.Env.Books = append(running.Env.Books, book)
		}
	}

	return running.NeedRestart(&next)
}
