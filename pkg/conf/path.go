package conf

import (
	"path/filepath"
	"strings"
	"unicode"

	"mse/internal/shellpath"
	"mse/pkg/conf/internal/syntax"
)

// filePath is a path, in which ~ and ${NAME} are expanded. A relative one is resolved against the
// configuration's folder.
var filePath = codec[string]{
	allowed: "a path",
	parse: func(d *decoder, node *syntax.Node) (string, bool) {
		path, ok := d.resolve(node, node.Text)

		return path, ok && node.Text != "" && !strings.ContainsFunc(node.Text, unicode.IsControl)
	},
	format: text.format,
}

// resolve returns the absolute path for a path in a node. If it fails, d.reason says why.
func (d *decoder) resolve(node *syntax.Node, written string) (string, bool) {
	path, literal, err := shellpath.Expand(written, d.folder)
	if err != nil {
		d.reason = err

		return "", false
	}

	if !filepath.IsAbs(path) {
		path = filepath.Join(d.folder, path)
	}

	if literal && !filepath.IsAbs(written) {
		d.warning(node.Position, "", "%s is taken as it is written, because that name exists in %s", written, d.folder)
	}

	return filepath.Clean(path), true
}
