package conf

import (
	"errors"
	"io/fs"
	"path/filepath"

	"golang.org/x/sys/unix"

	"mse/pkg/conf/internal/syntax"
)

// fallbackStatelogPath serves where the configuration's folder is read-only.
const fallbackStatelogPath = "/var/lib/mse"

// Config is a whole configuration, valid and with its defaults filled in.
type Config struct {
	Path     string // of the file, absolute; "" for Default
	Env      Env
	Serve    Serve
	Backends []Backend
	Files    []File
	Rules    []Rule
	Warnings []string // each with its file, line and key

	origins origins
}

func (c *Config) keys() []key {
	return []key{
		{
			name:    "env",
			value:   table(&c.Env),
			meaning: "The environment: memory, eviction, and where objects go when no rule says.",
		},
		{
			name:    "serve",
			value:   table(&c.Serve),
			meaning: "The server: where it listens, and for whom.",
		},
		{
			name:    "backends",
			value:   tables(&c.Backends),
			meaning: "An origin server.",
		},
		{
			name:    "files",
			value:   tables(&c.Files),
			meaning: "A file that rules can read, such as a maintenance page. It is held in memory and checked in the background.",
		},
		{
			name:    "rules",
			value:   tables(&c.Rules),
			meaning: "A piece of policy. All rules that match apply, in order. See mse-rules(7).",
		},
	}
}

// Default returns what an empty file gives: a memory-only cache with no backend.
func Default() *Config {
	return withDefaults(new(Config))
}

// Load reads a TOML or libconfig file. If the file can be read but is not
// valid, the error is of type Problems. No device is opened.
func Load(path string) (*Config, error) {
	document, err := syntax.Read(path)

	return fromDocument(path, document, err)
}

// Parse is Load for a file whose content is at hand. The path names it in
// messages, and relative paths start at its folder.
func Parse(path string, content []byte) (*Config, error) {
	document, err := syntax.Parse(path, content)

	return fromDocument(path, document, err)
}

func fromDocument(path string, document syntax.Document, err error) (*Config, error) {
	if malformed, ok := errors.AsType[*syntax.Error](err); ok {
		return nil, Problems{newProblem(malformed.Position, "", "%s", malformed.Message)}
	} else if err != nil {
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

// fill decodes a document, then checks it, and returns what it found.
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

// defaultStatelogPath leaves the folder only if it is known to be read-only.
// One that does not exist yet will be made by whoever called Parse.
func defaultStatelogPath(folder string) string {
	if err := unix.Access(folder, unix.W_OK); errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EROFS) {
		return fallbackStatelogPath
	}

	return folder
}

func (c *Config) check(checker *checker) {
	refuseDuplicateIDs(checker, c.Backends, func(b *Backend) *string { return &b.ID })
	refuseDuplicateIDs(checker, c.Files, func(f *File) *string { return &f.ID })
}
