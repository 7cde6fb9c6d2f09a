package cmd

import (
	"errors"

	"github.com/spf13/pflag"

	"mse/internal/shellpath"
)

// expandPathFlags expands ~ and ${NAME} in each flag whose help names its value FILE or DIR. A shell leaves
// the ~ in --data=~/cache alone, and a unit file or a container may run mse without a shell.
func expandPathFlags(flags *pflag.FlagSet) error {
	var failures []error

	flags.Visit(func(flag *pflag.Flag) {
		if kind, _ := pflag.UnquoteUsage(flag); kind == "FILE" || kind == "DIR" {
			failures = append(failures, expandPathFlag(flag))
		}
	})

	return errors.Join(failures...)
}

func expandPathFlag(flag *pflag.Flag) (err error) {
	list, repeats := flag.Value.(pflag.SliceValue)

	paths := []string{flag.Value.String()}
	if repeats {
		paths = list.GetSlice()
	}

	for index, written := range paths {
		if paths[index], err = expandPath("--"+flag.Name, written); err != nil {
			return err
		}
	}

	if repeats {
		return list.Replace(paths)
	}

	return flag.Value.Set(paths[0])
}

// expandPath expands a path of the command line. source names the flag or the variable that it came from.
func expandPath(source, written string) (string, error) {
	path, _, err := shellpath.Expand(written, ".")
	if err != nil {
		return "", usageErrorf("%s %s: %w", source, written, err)
	}

	return path, nil
}
