package cmd

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"mse/pkg/engine/inspect"
)

type fingerprintOptions struct {
	decimal bool
}

func newFingerprintCommand(app *application) *cobra.Command {
	var options fingerprintOptions

	command := &cobra.Command{
		Use:   "fingerprint [BOOK-PATH...]",
		Short: "Print the identity of this node's books",
		Long: `Prints the XOR of the books' random 64-bit ids, as 16 hex digits. It changes only
when a book is created, recreated, added or removed, so a deployment can tell that
a node's disks have been replaced. It fails if a book cannot be read.`,
		Example: `  mse fingerprint -c mse.toml
  mse fingerprint --decimal /var/lib/mse/book`,
		RunE: func(command *cobra.Command, args []string) error {
			return runFingerprint(command.Context(), app, options, args)
		},
	}

	command.Flags().BoolVar(&options.decimal, "decimal", false, "print it as a signed integer")

	return command
}

func runFingerprint(ctx context.Context, app *application, options fingerprintOptions, args []string) error {
	inspector, _, err := app.newInspectorOfAll(args)
	if err != nil {
		return err
	}

	books, err := inspector.Superblocks(ctx)
	if err != nil {
		return err
	}

	text := fmt.Sprintf("%016x", inspect.Fingerprint(books))
	if options.decimal {
		text = fmt.Sprint(int64(inspect.Fingerprint(books)))
	}

	if !app.json {
		_, err := fmt.Fprintln(app.stdout, text)

		return err
	}

	type identity struct {
		ID  string `json:"id"`
		UID string `json:"uid"`
	}

	identities := []identity{}
	for _, book := range books {
		identities = append(identities, identity{book.ID, book.UID})
	}

	return app.printJSON(struct {
		Fingerprint string     `json:"fingerprint"`
		Books       []identity `json:"books"`
	}{text, identities})
}
