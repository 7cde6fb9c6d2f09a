// Package shellpath gives ~ and ${NAME} in a path the meaning that a shell gives them. People write them
// where no shell looks: in a configuration, in a unit file, or after the = of a flag.
package shellpath

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strings"
)

const namePattern = `[A-Za-z_][A-Za-z0-9_]*`

var (
	home = regexp.MustCompile(`^~([A-Za-z_][A-Za-z0-9_.-]*)?$`)
	name = regexp.MustCompile(`^` + namePattern + `$`)

	// Without braces a variable must be a whole part of the path, so that a name such as a$b stays as it is.
	variable = regexp.MustCompile(`^\$` + namePattern + `$|\$\{[^}]*\}?`)
)

// Expand replaces a leading ~ or ~USER with that home folder, and ${NAME} with the environment variable. A
// variable that is unset or empty is an error. A relative result stays relative.
//
// A file or folder may really have such a name, as earlier versions of mse created them. Expand then returns
// the path as it is, and reports that with literal. It looks for a relative path in folder.
func Expand(path, folder string) (expanded string, literal bool, err error) {
	parts, lastSpecial := strings.Split(path, "/"), -1

	for index, part := range parts {
		if index == 0 && home.MatchString(part) || variable.MatchString(part) {
			lastSpecial = index
		}
	}

	if lastSpecial < 0 {
		return path, false, nil
	}

	if exists(path, folder) {
		return path, true, nil
	}

	expanded, err = substitute(parts)

	// A new file joins the others in a folder named ~. But such a folder does not hide a file that is in use elsewhere.
	if exists(strings.Join(parts[:lastSpecial+1], "/"), folder) && (err != nil || !exists(expanded, folder)) {
		return path, true, nil
	}

	return expanded, false, err
}

func exists(path, folder string) bool {
	// filepath.Join would take ~/.. for the folder itself.
	if !filepath.IsAbs(path) {
		path = folder + "/" + path
	}

	_, err := os.Lstat(path)

	return err == nil
}

func substitute(parts []string) (string, error) {
	var result []string

	for index, part := range parts {
		replace := withVariables
		if index == 0 && home.MatchString(part) {
			replace = homeFolder
		}

		replaced, err := replace(part)
		if err != nil {
			return "", err
		}

		result = append(result, replaced)
	}

	return strings.Join(result, "/"), nil
}

func homeFolder(tilde string) (string, error) {
	if tilde == "~" {
		if folder := os.Getenv("HOME"); folder != "" {
			return folder, nil
		}

		return "", fmt.Errorf("%s stands for $HOME, which is not set", tilde)
	}

	account, err := user.Lookup(tilde[1:])
	if err != nil || account.HomeDir == "" {
		return "", fmt.Errorf("%s names no user with a home folder; write ./%[1]s if that is the name itself", tilde)
	}

	return account.HomeDir, nil
}

func withVariables(part string) (replaced string, err error) {
	replaced = variable.ReplaceAllStringFunc(part, func(reference string) string {
		key := reference[len("$"):]
		if strings.HasPrefix(key, "{") && strings.HasSuffix(key, "}") {
			key = key[1 : len(key)-1]
		}

		value, isSet := os.LookupEnv(key)

		switch {
		case err != nil:
		case !name.MatchString(key):
			err = fmt.Errorf("%s is not a variable of the form ${NAME}", reference)
		case !isSet:
			err = fmt.Errorf("the environment variable %s is not set", key)
		case value == "":
			err = fmt.Errorf("the environment variable %s is empty", key)
		}

		return value
	})

	return replaced, err
}
