package conf

import (
	"errors"
	"io/fs"
	"path/filepath"

	"golang.org/x/sys/unix"

	"mse/pkg/conf/internal/syntax"
)

// fallbackStatelogPath is used when the configuration's folder is read-only.
const fallbackStatelogPath = "/var/lib/mse"

// Load reads a TOML or libconfig file. If the file can be read but is not
// valid, the error is of type Problems. No device is opened.
func Load(path string) (*Config, error) {
	document, err := syntax.Read(path)

	return fromDocument(path, document, err)
}

// Parse is like Load for content that is already in memory. The path names the file in messages,
// and relative paths are resolved against its folder.
func Parse(path string, content []byte) (*Config, error) {
	document, err := syntax.Parse(path, content)

	return fromDocument(path, document, err)
}

func fromDocument(path string, document syntax.Document, err error) (*Config, error) {
	if malformed, ok := errors.AsType[*syntax.Error](err); ok {
		return nil, Problems{newProblem(malformed.Position, "", "%s", malformed.Message)}
	}

	if err != nil {
		return nil, err
	}

	config := Default()
	if config.Path, err = filepath.Abs(path); err != nil {
		return nil, err
	}

	found := config.fill(document)
	if len(found.problems) > 0 {
		return nil, found.problems.inFileOrder()
	}

	for _, warning := range found.warnings.inFileOrder() {
		config.Warnings = append(config.Warnings, warning.Error())
	}

	config.origins = found.origins.statedOnly()

	return config, nil
}

// fill decodes and checks a document. The checker that it returns holds the problems and warnings.
func (c *Config) fill(document syntax.Document) *checker {
	d := decoder{checker: checker{config: c, origins: origins{}}, folder: filepath.Dir(c.Path), libconfig: document.Libconfig}
	d.section(c, "", document.Root)

	if len(document.Root.Children) == 0 {
		d.warn(c, "the file sets nothing, which gives a cache in memory only")
	}

	if c.Env.StatelogPath == "" {
		c.Env.StatelogPath = defaultStatelogPath(d.folder)
	}

	walk(c, func(s section) {
		if checked, ok := s.(interface{ check(*checker) }); ok && !d.hasSeenEnough() {
			checked.check(&d.checker)
		}
	})

	return &d.checker
}

// defaultStatelogPath returns the configuration's folder, unless that is known to be read-only. If
// the folder does not exist yet, the caller of Parse will create it.
func defaultStatelogPath(folder string) string {
	if err := unix.Access(folder, unix.W_OK); errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EROFS) {
		return fallbackStatelogPath
	}

	return folder
}
