package volume

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const fstabPath = "/etc/fstab"

// fstabEscapes are the octal escapes of fstab(5).
var fstabEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\134`, `\`)

// CheckFstab returns ErrAbsent if a path, which need not exist, lies under a mount
// point that /etc/fstab lists and at which nothing is mounted.
func CheckFstab(path string) error {
	table, _ := os.ReadFile(fstabPath) // a machine without one expects no mounts

	return checkTable(string(table), path)
}

func checkTable(table, path string) error {
	path = resolve(path)

	for line := range strings.Lines(table) {
		fields := strings.Fields(line)
		if len(fields) < 2 || strings.HasPrefix(fields[0], "#") || !filepath.IsAbs(fields[1]) {
			continue
		}

		mount := resolve(fstabEscapes.Replace(fields[1]))
		if strings.HasPrefix(path, mount+"/") && !startsFileSystem(mount) && !isMountRoot(mount) {
			return fmt.Errorf("%w: %s lists a file system at %s, which is not mounted", ErrAbsent, fstabPath, mount)
		}
	}

	return nil
}

// resolve makes a path absolute, and follows the links in the part of it that exists.
func resolve(path string) string {
	path, _ = filepath.Abs(path) // fails only without a working folder, and then matches no mount

	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}

	if parent := filepath.Dir(path); parent != path && path != "" {
		return filepath.Join(resolve(parent), filepath.Base(path))
	}

	return path
}
