package cmd

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"mse/pkg/engine/check"
	"mse/pkg/engine/inspect"
)

type replayJournalOptions struct {
	dryRun bool
}

func newReplayJournalCommand(app *application) *cobra.Command {
	var options replayJournalOptions

	command := &cobra.Command{
		Use:   "replay-journal [ID...|BOOK-PATH]",
		Short: "Apply the journals to the books' tables",
		Long: `Applies each book's journal to its tables and marks the book clean, as starting and
stopping the server would. The server does this itself when it starts; use this
command before a copy or a backup. A second run applies nothing. The server must
be stopped, or the book offline.

A torn journal ends in a commit that a crash cut short. That is normal: nothing in
that commit had been acknowledged.`,
		Example: `  mse replay-journal -c mse.toml --dry-run
  mse replay-journal -c mse.toml`,
		ValidArgsFunction: app.completeDevicesOrPath,
		RunE: func(command *cobra.Command, args []string) error {
			if options.dryRun {
				return runListJournal(command.Context(), app, args)
			}

			return runReplayJournal(app, args)
		},
	}

	command.Flags().BoolVar(&options.dryRun, "dry-run", false, "list the records, and write nothing")

	return command
}

func runReplayJournal(app *application, args []string) error {
	config, ids, err := app.loadBooks(args)
	if err != nil {
		return err
	}

	books, err := check.Replay(config.Env, check.Options{IDs: ids, Logger: app.toolLogger()})
	if err != nil {
		return err
	}

	if !app.json {
		return newListing(app, false, func(book check.Replayed) []string {
			return []string{book.Book, fmt.Sprint(book.Applied), fmt.Sprint(book.Torn)}
		}, "BOOK", ">APPLIED", "TORN").all(books)
	}

	total := struct {
		Applied int              `json:"applied"`
		Torn    bool             `json:"torn"`
		Books   []check.Replayed `json:"books"`
	}{Books: books}

	for _, book := range books {
		total.Applied += book.Applied
		total.Torn = total.Torn || book.Torn
	}

	return app.printJSON(total)
}

func runListJournal(ctx context.Context, app *application, args []string) error {
	inspector, _, err := app.newInspector(args)
	if err != nil {
		return err
	}

	app.warnInUse(inspector.InUse())

	list := newListing(app, false, func(record inspect.Record) []string {
		slot := "-"
		if record.Slot != nil {
			slot = fmt.Sprint(*record.Slot)
		}

		return []string{record.Book, record.Operation, slot, record.Detail}
	}, "BOOK", "OPERATION", ">SLOT", "DETAIL")

	torn, err := inspector.Journal(ctx, list.add)
	err = errors.Join(err, list.flush())

	for _, book := range torn {
		app.notef("the journal of %s ends in a torn commit, which is normal after a crash", book)
	}

	return err
}
