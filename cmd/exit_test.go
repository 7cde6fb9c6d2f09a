package cmd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/spf13/cobra"
)

func TestErrorsBecomeExitCodes(t *testing.T) {
	failure := errors.New("no luck")

	for _, test := range []struct {
		name           string
		run            func() error
		ordinary, fsck int
		silent         bool
	}{
		{"success", func() error { return nil }, 0, 0, true},
		{"failure", func() error { return failure }, 1, 8, false},
		{"usage", func() error { return usageErrorf("no") }, 2, 16, false},
		{"signal", func() error { return fmt.Errorf("reading: %w", context.Canceled) }, 1, 32, false},
		{"panic", func() error { panic("bug") }, 1, 8, false},
		{"status", func() error { return exitStatus(4) }, 4, 4, true},
		{"status and failure", func() error { return errors.Join(exitStatus(4), failure) }, 5, 12, false},
	} {
		for name, want := range map[string]int{"other": test.ordinary, "fsck": test.fsck} {
			var messages bytes.Buffer

			root := &cobra.Command{Use: "mse", SilenceErrors: true, SilenceUsage: true}
			root.AddCommand(&cobra.Command{Use: name, RunE: func(*cobra.Command, []string) error { return test.run() }})

			got := (&application{stderr: &messages}).execute(t.Context(), root, []string{name})
			if got != want || (messages.Len() == 0) != test.silent {
				t.Errorf("%s in %s: got %d and %q, want %d", test.name, name, got, &messages, want)
			}
		}
	}
}
