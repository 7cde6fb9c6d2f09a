package cmd

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mse/internal/hint"
	"mse/internal/human"
	"mse/pkg/engine/inspect"
)

type dumpBookOptions struct {
	filter                  objectFilter
	body                    string
	csv                     bool
	superblock, slots, bans bool
}

func newDumpBookCommand(app *application) *cobra.Command {
	var options dumpBookOptions

	command := &cobra.Command{
		Use:   "dump-book [ID...|BOOK-PATH]",
		Short: "List the objects in books",
		Long: `Lists the objects that the server would serve if it started now, in slot order,
including objects that are only in the journal. It writes nothing, needs little
memory however many objects there are, and may run beside a server.

A large object that is stored in slices has one line. SIZE is its whole length,
and PRESENT is how much of it the books have. Its slices may be in any store, so
BOOK, STORE and TIER describe only its head record. --body needs all its slices,
and otherwise names the bytes that are missing.

--url matches the whole URL, or its path and query. --category includes all
categories below the one given. In JSON, "extents" lists the object's head record
and then its chunks, as offsets in the store.`,
		Example: `  mse dump-book -c mse.toml --url '^/images/'
  mse dump-book -c mse.toml --json | jq -s 'map(.size) | add'
  mse dump-book --data ./cache --body /index.html > index.html`,
		ValidArgsFunction: app.completeDevicesOrPath,
		RunE: func(command *cobra.Command, args []string) error {
			return runDumpBook(command.Context(), app, options, args)
		},
	}

	flags := command.Flags()
	flags.StringVar(&options.filter.url, "url", "", "only objects whose URL matches `REGEXP`")
	flags.StringVar(&options.filter.tag, "tag", "", "only objects with the tag `TAG`")
	flags.StringVar(&options.filter.store, "store", "", "only objects in the stores that `ID` selects: a store, a book or a store tag")
	flags.StringVar(&options.filter.category, "category", "", "only objects in the category `PATH`")
	flags.StringVar(&options.body, "body", "", "write the verified body of `URL`, as it is stored")
	flags.BoolVar(&options.csv, "csv", false, "print CSV")
	flags.BoolVar(&options.superblock, "superblock", false, "show each book's identity and layout instead")
	flags.BoolVar(&options.slots, "slots", false, "list the slots in use instead")
	flags.BoolVar(&options.bans, "bans", false, "list the bans instead")
	app.addInstanceFlag(flags, command.Name())

	command.MarkFlagsMutuallyExclusive("body", "superblock", "slots", "bans")
	cobra.CheckErr(command.RegisterFlagCompletionFunc("store", app.completeDevices))

	return command
}

func runDumpBook(ctx context.Context, app *application, options dumpBookOptions, args []string) error {
	switch {
	case options.csv && app.json:
		return usageErrorf("--csv and --json are two formats; choose one")
	case options.filter != objectFilter{} && (options.superblock || options.slots || options.bans):
		return usageErrorf("--url, --tag, --store and --category filter objects, and do not go with --superblock, --slots or --bans")
	}

	inspector, _, err := app.newInspector(args)
	if err != nil {
		return err
	}

	wanted, err := options.filter.compile(app, &inspector.Env)
	if err != nil {
		return err
	}

	app.warnInUse(inspector.InUse())
	app.warnMissedInvalidations(ctx, inspector)

	switch {
	case options.superblock:
		return dumpSuperblocks(ctx, app, inspector, options.csv)
	case options.slots:
		return dumpSlots(ctx, app, inspector, options.csv)
	case options.bans:
		return dumpBans(ctx, app, inspector, options.csv)
	case options.body != "":
		return dumpBody(ctx, app, inspector, options.body, wanted)
	}

	return dumpObjects(ctx, app, inspector, options.csv, wanted)
}

func dumpObjects(ctx context.Context, app *application, inspector inspect.Inspector, csv bool, wanted func(*inspect.Object) bool) error {
	size := human.Size
	if csv {
		size = func(bytes int64) string { return fmt.Sprint(bytes) }
	}

	list := newListing(app, csv, func(object *inspect.Object) []string {
		return []string{
			object.URL, object.Book, object.Store, object.Category, fmt.Sprint(object.Status), size(object.Size),
			strings.Join(object.Tags, " "), object.Stored.Format(time.RFC3339), object.Expires.Format(time.RFC3339), fmt.Sprint(object.Tier),
			size(object.Present),
		}
	}, "URL", "BOOK", "STORE", "CATEGORY", ">STATUS", ">SIZE", "TAGS", "STORED", "EXPIRES", ">TIER", ">PRESENT")

	damaged, err := inspector.Objects(ctx, func(object *inspect.Object) error {
		if !wanted(object) {
			return nil
		}

		return list.add(object)
	})

	err = errors.Join(err, list.flush())

	// While a server runs, a record that changes as it is read looks damaged too, so do not warn then.
	if damaged > 0 && len(inspector.InUse()) == 0 {
		app.warnf("skipped %s; see them with %s", human.Count(int64(damaged), "damaged record"), hint.Command("fsck"))
	}

	return err
}

var errBodyWritten = errors.New("the body has been written")

func dumpBody(ctx context.Context, app *application, inspector inspect.Inspector, target string, wanted func(*inspect.Object) bool) error {
	out := bufio.NewWriter(app.stdout)

	// URLs are stored as clients sent them, with percent-escapes.
	escaped := target
	if parsed, err := url.Parse(target); err == nil {
		escaped = parsed.String()
	}

	damaged, err := inspector.Objects(ctx, func(object *inspect.Object) error {
		names := []string{object.URL, pathOf(object.URL)}
		if !wanted(object) || !slices.Contains(names, target) && !slices.Contains(names, escaped) {
			return nil
		}

		return cmp.Or(object.WriteBody(out), errBodyWritten)
	})

	switch {
	case errors.Is(err, errBodyWritten):
		return out.Flush()
	case err == nil && damaged > 0 && len(inspector.InUse()) == 0:
		return hint.Errorf("no intact object has the URL %s, but the search skipped %s; see them with %s",
			target, human.Count(int64(damaged), "damaged record"), hint.Command("fsck"))
	case err == nil:
		return hint.Errorf("no object has the URL %s; list the objects with %s", target, hint.Command("dump-book"))
	}

	return err
}
