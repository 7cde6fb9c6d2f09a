package cmd

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"mse/pkg/engine/inspect"
)

func dumpSuperblocks(ctx context.Context, app *application, inspector inspect.Inspector, csv bool) error {
	books, err := inspector.Superblocks(ctx)
	if app.json {
		return errors.Join(err, printJSONLines(app, books))
	}

	var facts [][]string

	for _, book := range books {
		fact := func(name, format string, args ...any) {
			facts = append(facts, []string{book.ID, name, fmt.Sprintf(format, args...)})
		}

		fact("path", "%s", book.Path)
		fact("uid", "%s", book.UID)
		fact("version", "%d", book.Version)

		if len(book.Features) > 0 {
			fact("features", "%s", strings.Join(book.Features, " "))
		}

		fact("size", "%d", book.Size)
		fact("clean", "%t", book.Clean)
		fact("epoch", "%d", book.Epoch)
		fact("term", "%d", book.Term)
		fact("generation", "%d", book.Generation)
		fact("sequence", "%d", book.Sequence)
		fact("slots", "%d", book.Slots)
		fact("high water", "%d", book.HighWater)

		for _, part := range book.Parts {
			fact(part.Name, "%d bytes at %d", part.Length, part.Offset)
		}

		for _, store := range book.Stores {
			fact("store "+store.ID, "%d bytes, uid %s, generation %d", store.Size, store.UID, store.Generation)
		}
	}

	return errors.Join(err, newListing(app, csv, func(fact []string) []string { return fact }, "BOOK", "FIELD", "VALUE").all(facts))
}

func dumpSlots(ctx context.Context, app *application, inspector inspect.Inspector, csv bool) error {
	list := newListing(app, csv, func(slot inspect.Slot) []string {
		return []string{
			slot.Book, fmt.Sprint(slot.Slot), slot.Kind, fmt.Sprint(slot.First), fmt.Sprint(slot.Sequence),
			slot.Store, fmt.Sprint(slot.Offset), fmt.Sprint(slot.Length),
		}
	}, "BOOK", ">SLOT", "KIND", ">FIRST", ">SEQUENCE", "STORE", ">OFFSET", ">LENGTH")

	return errors.Join(inspector.Slots(ctx, list.add), list.flush())
}

func dumpBans(ctx context.Context, app *application, inspector inspect.Inspector, csv bool) error {
	bans, err := inspector.Bans(ctx)

	return errors.Join(err, newListing(app, csv, func(ban inspect.Ban) []string {
		return []string{ban.Book, fmt.Sprint(ban.Sequence), ban.Expression}
	}, "BOOK", ">SEQUENCE", "EXPRESSION").all(bans))
}
