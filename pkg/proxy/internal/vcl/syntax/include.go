package syntax

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// The limits on a program's sources.
const (
	MaxSourceSize   = 4 << 20 // of all files together
	MaxIncludes     = 1000
	MaxIncludeDepth = 16
)

// Files is where sources come from.
type Files interface {
	// Read returns at most MaxSourceSize+1 bytes of a file.
	Read(path string) ([]byte, error)
	Glob(pattern string) ([]string, error)
}

// Disk is the machine's own files.
type Disk struct{}

// Read makes Disk a Files.
func (Disk) Read(path string) ([]byte, error) {
	// Without O_NONBLOCK, opening a FIFO would wait for a writer.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()

	if info, err := file.Stat(); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}

	return io.ReadAll(io.LimitReader(file, MaxSourceSize+1))
}

// Glob makes Disk a Files.
func (Disk) Glob(pattern string) ([]string, error) {
	return filepath.Glob(pattern)
}

// SystemFolders are searched for a relative name after the program's own folder, as Varnish searches them.
var SystemFolders = []string{"/etc/varnish", "/usr/share/varnish/vcl"}

// stream yields the tokens of a program, with each include replaced by the tokens of its file.
// An include may stand anywhere, also within a subroutine or an ACL.
type stream struct {
	files  Files
	folder string // of the main file

	open     []openFile // the last one is being read
	includes int
	size     int
}

type openFile struct {
	lexer
	includers []string // the paths of the files that led to this one
}

func (s *stream) current() *openFile {
	return &s.open[len(s.open)-1]
}

func (s *stream) next() (token, *Error) {
	for {
		next, err := s.current().next()

		switch {
		case err != nil:
			return next, err
		case next.kind == tokenEnd && len(s.open) > 1:
			s.open = s.open[:len(s.open)-1]
		case next.is("include"):
			if err := s.include(); err != nil {
				return next, err
			}
		default:
			return next, nil
		}
	}
}

// include reads the rest of an include statement, and opens its files.
func (s *stream) include() *Error {
	name, glob, err := s.readInclude()
	if err != nil {
		return err
	}

	includers := append(slices.Clone(s.current().includers), name.Source.Path)
	if len(includers) > MaxIncludeDepth {
		return name.Errorf("includes are nested more than %d deep", MaxIncludeDepth)
	}

	sources, cause := s.find(name, glob)
	if cause != nil {
		return name.Errorf("cannot include %q: %v", name.text, cause)
	}

	for _, source := range slices.Backward(sources) {
		if slices.Contains(includers, source.Path) {
			return name.Errorf("%s includes itself", source.Path)
		}

		source.Version = name.Source.Version
		s.open = append(s.open, openFile{lexer{Position{Source: source}}, includers})
	}

	return nil
}

// readInclude reads: [+glob | -glob] "name" ;
func (s *stream) readInclude() (name token, glob bool, err *Error) {
	file := s.current()

	name, err = file.next()
	for err == nil && (name.is("+") || name.is("-")) {
		glob = name.is("+")

		if name, err = file.next(); err == nil && name.is("glob") {
			name, err = file.next()
		}
	}

	if err != nil {
		return name, glob, err
	}

	if name.kind != tokenString {
		return name, glob, name.Errorf("expected the name of a file in quotes, but found %s", name.describe())
	}

	end := file.Position
	if closing, err := file.next(); err != nil || !closing.is(";") {
		return name, glob, end.Errorf(`expected ";" after the name of the file`)
	}

	return name, glob, nil
}

// find reads what an include names, from the first folder that has it.
func (s *stream) find(name token, glob bool) ([]*Source, error) {
	folders := s.foldersFor(name)

	for _, folder := range folders {
		paths := []string{filepath.Join(folder, name.text)}

		if glob {
			var err error
			if paths, err = s.files.Glob(paths[0]); err != nil {
				return nil, err
			}
		}

		if sources, err := s.read(paths); len(paths) > 0 && !errors.Is(err, fs.ErrNotExist) {
			return sources, err
		}
	}

	if filepath.IsAbs(name.text) {
		return nil, errors.New("there is no such file")
	}

	return nil, fmt.Errorf("there is no such file in %s", strings.Join(folders, ", "))
}

func (s *stream) foldersFor(name token) []string {
	own := filepath.Dir(name.Source.Path)

	switch {
	case filepath.IsAbs(name.text):
		return []string{"/"}
	case strings.HasPrefix(name.text, "./"):
		return []string{own}
	default:
		return slices.Compact(append([]string{s.folder, own}, SystemFolders...))
	}
}

func (s *stream) read(paths []string) ([]*Source, error) {
	var sources []*Source

	for _, path := range paths {
		content, err := s.files.Read(path)
		if err != nil {
			return nil, err
		}

		if s.size += len(content); s.size > MaxSourceSize {
			return nil, fmt.Errorf("%s: a program and its includes may have at most %d MiB", path, MaxSourceSize>>20)
		}

		// The main file is no include.
		if s.includes += min(len(s.open), 1); s.includes > MaxIncludes {
			return nil, fmt.Errorf("a program may have at most %d includes", MaxIncludes)
		}

		sources = append(sources, NewSource(path, content))
	}

	return sources, nil
}
