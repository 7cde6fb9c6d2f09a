package conf

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"mse/internal/hint"
	"mse/pkg/format"
)

// DefaultDataSize is the size of a data folder's store when none is asked for.
const DefaultDataSize = GiB

// ErrDataSize is wrapped by InitData's error when the size is out of range for a store.
var ErrDataSize = errors.New("impossible size")

const dataTemplate = `# Written by "mse serve --data" at first use, and yours to edit: see mse.toml(5).
# After changing a size, run "mse mkfs resize --data" on this folder.

[[env.books]]
id = "book"
filename = "book"
size = %q

[[env.books.stores]]
id = "store"
filename = "store"
size = %q

[serve]
admin = "admin.sock"
`

// DataFile returns the path of a data folder's configuration.
func DataFile(folder string) string {
	return filepath.Join(folder, "mse.toml")
}

// LoadData reads the configuration that InitData wrote in a folder.
func LoadData(folder string) (*Config, error) {
	config, err := Load(DataFile(folder))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, hint.Errorf("%w; %s makes it", err, hint.Command("serve --data "+folder+" --backend URL"))
	}

	return config, err
}

// InitData is like LoadData, but first writes a configuration if the folder has none. That
// configuration has a book, a store of the given size (0 for the default) and an admin socket, all
// in the folder. InitData does not create the devices.
func InitData(folder string, storeSize int64) (*Config, error) {
	if storeSize != 0 && (storeSize < MinStoreSize || storeSize > format.MaxStoreSize) {
		return nil, fmt.Errorf("%w %s: a store's size must be from %s to %s",
			ErrDataSize, FormatSize(storeSize), FormatSize(MinStoreSize), FormatSize(format.MaxStoreSize))
	}

	storeSize -= storeSize % format.BlockSize

	config, err := Load(DataFile(folder))

	switch {
	case errors.Is(err, fs.ErrNotExist), err == nil && config.isUnusedData():
		if err := writeDataFile(folder, storeSize); err != nil {
			return nil, err
		}

		return Load(DataFile(folder))
	case err != nil:
		return nil, err
	}

	if stores := config.Env.stores(); storeSize != 0 && (len(stores) != 1 || stores[0].Size != storeSize) {
		config.Warnings = append(config.Warnings, fmt.Sprintf(
			"--size applies at first use only; edit the size in %s and run `mse mkfs resize --data %s`", DataFile(folder), folder))
	}

	return config, nil
}

// isUnusedData reports whether the file is unchanged since InitData wrote it and its devices do
// not exist. That happens when the first start asked for a size that did not fit. Such a file may
// be rewritten with another size.
func (c *Config) isUnusedData() bool {
	stores := c.Env.stores()
	if len(stores) != 1 {
		return false
	}

	content, _ := os.ReadFile(c.Path)
	_, bookError := os.Lstat(stores[0].book.Filename)
	_, storeError := os.Lstat(stores[0].Filename)

	return string(content) == dataText(stores[0].Size) &&
		errors.Is(bookError, fs.ErrNotExist) && errors.Is(storeError, fs.ErrNotExist)
}

// dataText returns the text of a data folder's configuration. For a small store, the book is sized
// for objects of about 6 KiB. For a large store it assumes larger objects, because the same ratio
// would waste whole drives.
func dataText(storeSize int64) string {
	if storeSize == 0 {
		storeSize = DefaultDataSize
	}

	bookSize := max(8*MiB, min(storeSize/16, GiB+storeSize/200))

	return fmt.Sprintf(dataTemplate, FormatSize(bookSize-bookSize%MiB), FormatSize(storeSize))
}

// writeDataFile writes the configuration atomically. An empty file left by a crash would be a
// valid configuration without a store.
func writeDataFile(folder string, storeSize int64) error {
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}

	draft, err := os.CreateTemp(folder, ".mse.toml-*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())

	_, err = draft.WriteString(dataText(storeSize))
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}

	return os.Rename(draft.Name(), DataFile(folder))
}
