package cmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"mse/internal/human"
	"mse/pkg/conf"
	"mse/pkg/engine/check"
)

// Exit codes, as fsck(8) defines them.
const (
	damageCorrected exitStatus = 1
	damageLeft      exitStatus = 4
)

type fsckOptions struct {
	check.Options
	readOnly bool
	full     bool
	verbose  bool
}

func newFsckCommand(app *application) *cobra.Command {
	var options fsckOptions

	command := &cobra.Command{
		Use:   "fsck [ID...|BOOK-PATH]",
		Short: "Verify books and stores, and drop what is damaged",
		Long: `Checks the structure of each book, its references, overlaps, and every checksum
of the payload, and reports all that it finds. It reads the stores in parallel, each
in order of offset. Without --repair it writes nothing, and may run beside a server.

It warns of an unclean stop, such as a crash. That is not damage, and does not
change the exit code. The next start applies the book's journal, and so does --repair.

If it skips anything, it lists that and does not report the cache as clean. A missing
store is a finding, and a store that this user may not read makes the check
incomplete. Given a book's path, it looks for the stores in the same folder.

--repair drops the damaged objects, repairs bad copies of superblocks, headers and
journals, and rewrites unreadable sectors, in one pass. The server must be stopped,
or the book offline.

It exits as fsck(8) does, with the sum of: 1 if damage was corrected, 4 if damage
is left, 8 if the check could not be done, 16 for wrong usage, 32 if interrupted.

Called as fsck.mse, the binary is this command, and it takes the flags that fsck(8)
passes on. -a, -p and -y all repair, because a repair asks no questions and drops
only objects that could never be served. -f forces a full check, and never allows
a change.`,
		Example: `  mse fsck -c mse.toml
  mse fsck -c mse.toml --repair book1
  mse fsck --json /var/lib/mse/book | jq -r '.findings[].url'`,
		ValidArgsFunction: app.completeDevicesOrPath,
		RunE: func(command *cobra.Command, args []string) error {
			return runFsck(command.Context(), app, options, args)
		},
	}

	flags := command.Flags()
	flags.BoolVar(&options.Quick, "quick", false, "check the books only, and skip the payload")
	flags.BoolVarP(&options.Repair, "repair", "y", false, "drop what is damaged")
	flags.BoolVarP(&options.Repair, "preen", "p", false, "the same as --repair")
	flags.BoolVarP(&options.Repair, "auto", "a", false, "the same as --repair")
	flags.BoolVarP(&options.readOnly, "no-repair", "n", false, "write nothing, which is the default")
	flags.BoolVarP(&options.full, "full", "f", false, "check everything, as by default, even if --quick is given too")
	flags.BoolVarP(&options.verbose, "verbose", "v", false, "list each book with its stores and totals")
	app.addInstanceFlag(flags, command.Name())

	return command
}

func runFsck(ctx context.Context, app *application, options fsckOptions, args []string) error {
	if options.readOnly && options.Repair {
		return usageErrorf("-n and --repair contradict each other")
	}

	config, ids, err := app.loadBooks(args)
	if err != nil {
		return err
	}

	bar := app.newProgress("verifying", 0, inBytes)
	options.IDs, options.Progress = ids, bar.update
	options.Quick = options.Quick && !options.full

	report, err := check.Run(ctx, config.Env, options.Options)
	bar.finish()
	app.warnInUse(report.InUse)
	warnUnclean(app, report.Unclean, options.Repair && err == nil)
	app.warnMissedInvalidations(ctx, app.inspectorOf(config, ids))

	for index, finding := range report.Findings {
		report.Findings[index].Message = app.completeHints(finding.Message)
	}

	if app.json {
		err = errors.Join(err, app.printJSON(report))
	} else {
		err = errors.Join(err, options.printBooks(app, report.Books), printFindings(app, report.Findings), printFsckSummary(app, report, err == nil))
	}

	if status := adviseRepair(app, report, args); status != 0 {
		return errors.Join(status, err)
	}

	return err
}

func warnUnclean(app *application, books []string, recovered bool) {
	for _, book := range books {
		if recovered {
			app.warnf("book %s was not stopped cleanly; its journal has now been applied", book)
		} else {
			app.warnf("book %s was not stopped cleanly; an unclean stop is not damage, and the next start applies the journal", book)
		}
	}
}

func (o fsckOptions) printBooks(app *application, books []check.BookReport) error {
	if !o.verbose || len(books) == 0 {
		return nil
	}

	table := app.newTable("BOOK", ">OBJECTS", ">SLICES", ">SIZE", ">FINDINGS", "STORES", "PATH")

	for _, book := range books {
		table.row(book.ID, fmt.Sprint(book.Objects), fmt.Sprint(book.Slices), human.Size(book.Bytes), fmt.Sprint(book.Findings),
			cmp.Or(strings.Join(book.Stores, ","), "-"), book.Path)
	}

	return table.flush()
}

func printFindings(app *application, findings []check.Finding) error {
	if len(findings) == 0 {
		return nil
	}

	table := app.newTable("FINDING", "DEVICE", ">OFFSET", "URL", "MESSAGE")

	for _, finding := range findings {
		offset := "-"
		if finding.Offset != nil {
			offset = fmt.Sprint(*finding.Offset)
		}

		table.row(string(finding.Code), finding.Device, offset, cmp.Or(finding.URL, "-"), finding.Message)
	}

	return table.flush()
}

func printFsckSummary(app *application, report check.Report, complete bool) error {
	repaired := 0

	for _, finding := range report.Findings {
		if finding.Repaired {
			repaired++
		}
	}

	size := human.Size(report.Bytes)
	if report.Bytes < conf.KiB {
		size += " bytes"
	}

	count := human.Count(report.Objects, "object")
	if report.Slices > 0 {
		count += ", " + human.Count(report.Slices, "slice")
	}

	summary := fmt.Sprintf("%s, %s: ", count, size)

	switch {
	case !complete:
		summary = "the check is incomplete"
	case len(report.Findings) == 0 && len(report.Skipped) > 0:
		summary += "no damage in what was checked"
	case len(report.Findings) == 0:
		summary += "clean"
	default:
		summary += fmt.Sprintf("%s, %d repaired", human.Count(int64(len(report.Findings)), "finding"), repaired)
	}

	var lines []string
	for _, skipped := range report.Skipped {
		lines = append(lines, "skipped "+skipped)
	}

	_, err := fmt.Fprintln(app.stdout, strings.Join(append(lines, summary), "\n"))

	return err
}

// adviseRepair prints the command that repairs the remaining damage, and returns the exit status.
func adviseRepair(app *application, report check.Report, args []string) (status exitStatus) {
	repairable := false

	for _, finding := range report.Findings {
		if finding.Repaired {
			status |= damageCorrected
		} else {
			status |= damageLeft
			repairable = repairable || finding.Repairable
		}
	}

	if repairable {
		words := []string{"mse fsck" + app.configFlag() + app.instanceFlag("fsck"), "--repair"}
		for _, arg := range args {
			words = append(words, shellWord(arg))
		}

		app.notef("To repair, stop the server and run: %s", strings.Join(words, " "))
	}

	return status
}
