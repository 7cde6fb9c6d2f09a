package conf

import (
	"strings"
	"time"

	"mse/internal/shellpath"
	"mse/pkg/conf/internal/syntax"
)

// File is a file that rules can read.
type File struct {
	Source
	ID   string
	Name string
	Path []string // absolute folders, searched in order for a relative Name
	TTL  time.Duration

	LogChecks bool
	MaxSize   int64 // 0 for DefaultFileSize
}

// DefaultFileSize is the size that a File may have by default.
const DefaultFileSize = 16 * MiB

var searchPath = codec[[]string]{
	allowed: "folders separated by colons",
	parse: func(d *decoder, node *syntax.Node) ([]string, bool) {
		var folders []string
		for folder := range strings.SplitSeq(node.Text, ":") {
			path, ok := d.resolve(node, folder)
			if !ok {
				return nil, false
			}

			folders = append(folders, path)
		}

		return folders, node.Text != ""
	},
	format: func(folders []string) *syntax.Node { return text.format(strings.Join(folders, ":")) },
}

func (f *File) keys() []key {
	return []key{
		{
			name:     "id",
			required: true,
			value:    identifier.in(&f.ID),
			meaning:  "The file's name in rules.",
		},
		{
			name:     "name",
			required: true,
			value:    textWhere("a file name", func(name string) bool { return name != "" }).in(&f.Name),
			meaning:  "An absolute path, or a relative name to look for in the folders of path.",
		},
		{
			name:        "path",
			value:       searchPath.in(&f.Path),
			defaultText: "the configuration's folder",
			meaning:     "The folders in which to look for a relative name.",
		},
		{
			name:    "ttl",
			value:   duration(0, unlimited).in(&f.TTL).or(120 * time.Second),
			meaning: "How often the file is checked for changes; 0 for never.",
		},
		{
			name:    "log_checks",
			value:   boolean.in(&f.LogChecks),
			meaning: "Whether each check is logged.",
		},
		{
			name:    "max_size",
			value:   size(1, GiB).in(&f.MaxSize).or(DefaultFileSize),
			meaning: "A larger file counts as one that cannot be read. The content takes its memory from memory_target.",
		},
	}
}

func (f *File) adapt(d *decoder, _ *syntax.Node) {
	f.Path = []string{d.folder}
}

// check expands the name. That waits until path is known, because a name such as ~/a may exist in any of its folders.
func (f *File) check(c *checker) {
	if len(f.Path) == 0 {
		return // the entry is not a table, which has been reported
	}

	for _, folder := range f.Path {
		if _, literal, _ := shellpath.Expand(f.Name, folder); literal {
			return
		}
	}

	name, _, err := shellpath.Expand(f.Name, f.Path[0])
	if err != nil {
		c.refuse(&f.Name, "%q: %v", f.Name, err)
	} else {
		f.Name = name
	}
}
