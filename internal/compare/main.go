//go:build linux

// Compare runs mse and each installed peer (Varnish, nginx, Traffic Server) in turn, on the same
// work on loopback, and prints medians and ratios. It is a development tool. It touches only the
// servers that it starts and its own temporary folder.
//
//	make compare
//	make compare COMPARE='-rows memory-1k,disk-4k -servers mse,nginx -rounds 1'
//
// The server has one core; the load and the origin share another. Every trial
// starts a new server in a new folder, verifies every body, and checks from the
// origin's request count that hits were hits. A trial that fails a check gives
// no figure.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"mse/internal/load"
)

// comparison is one whole run.
type comparison struct {
	rows     []row
	servers  []product
	rounds   int
	duration time.Duration
	binary   string
	folder   string
	vclFile  string
	json     bool
	filling  bool

	serverCore int
	origin     *load.Origin
	site       *site
}

func main() {
	c, err := parseFlags()
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = c.run(ctx)
	stop()

	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func parseFlags() (*comparison, error) {
	c := new(comparison)
	rowName := func(r row) string { return r.name }
	productName := func(p product) string { return p.name }

	wantedRows := flag.String("rows", names(rows, rowName), "the rows to measure")
	wantedServers := flag.String("servers", names(products, productName), "the servers to measure, if installed")
	flag.IntVar(&c.rounds, "rounds", 3, "trials of each server on each row")
	flag.DurationVar(&c.duration, "duration", time.Second, "length of a trial's measurement")
	flag.StringVar(&c.binary, "mse", "./mse", "the mse binary")
	flag.StringVar(&c.folder, "dir", os.TempDir(), "a folder on the drive to use, with 5 GiB free, that other users can enter")
	flag.StringVar(&c.vclFile, "vcl", "", "the VCL file for the row memory-vcl; its backends are replaced by the origin")
	flag.BoolVar(&c.json, "json", false, "print every trial's figures as JSON Lines")
	flag.BoolVar(&c.filling, "filling", false, "measure disk hits and misses while memory first fills, as just after a start")
	flag.Parse()

	if flag.NArg() > 0 || c.rounds < 1 || c.duration <= 0 {
		return nil, errors.New("give no arguments, and -rounds and -duration above zero; see -help")
	}

	var rowError, serverError, pathError error

	c.rows, rowError = choose(rows, rowName, *wantedRows)
	c.servers, serverError = choose(products, productName, *wantedServers)
	c.binary, pathError = filepath.Abs(c.binary)

	return c, errors.Join(rowError, serverError, pathError)
}

func names[T any](all []T, name func(T) string) string {
	var list []string
	for _, item := range all {
		list = append(list, name(item))
	}

	return strings.Join(list, ",")
}

func choose[T any](all []T, name func(T) string, wanted string) ([]T, error) {
	var chosen []T

	for word := range strings.SplitSeq(wanted, ",") {
		index := slices.IndexFunc(all, func(item T) bool { return name(item) == word })
		if index < 0 {
			return nil, fmt.Errorf("%q is not one of %s", word, names(all, name))
		}

		chosen = append(chosen, all[index])
	}

	return chosen, nil
}

func (c *comparison) run(ctx context.Context) (err error) {
	if err := c.keepInstalled(); err != nil {
		return err
	}

	c.keepRunnable()

	if c.serverCore, err = takeOneCore(); err != nil {
		return err
	}

	if c.folder, err = newPublicFolder(c.folder); err != nil {
		return err
	}
	defer os.RemoveAll(c.folder)

	if c.origin, err = load.StartOrigin("127.0.0.1:0"); err != nil {
		return err
	}
	defer c.origin.Close()

	if c.site, err = startSite(c.origin, c.folder); err != nil {
		return err
	}
	defer c.site.server.Close()

	var outcomes []*outcome

	for _, row := range c.rows {
		if ctx.Err() == nil {
			outcomes = append(outcomes, c.measure(ctx, row))
		}
	}

	return errors.Join(c.print(outcomes), failures(outcomes), ctx.Err())
}

// newPublicFolder makes a folder that a server can enter after it has changed its user.
func newPublicFolder(parent string) (string, error) {
	folder, err := os.MkdirTemp(parent, "mse-compare-")
	if err != nil {
		return "", err
	}

	if err := os.Chmod(folder, publicFolderMode); err != nil {
		return "", err
	}

	return filepath.Abs(folder)
}

// measure runs one row's rounds. Each round starts with a different server, so that the order does
// not favour any of them.
func (c *comparison) measure(ctx context.Context, row row) *outcome {
	result := &outcome{row: row}

	if row.paced {
		result.findTopRate(ctx, c)
	}

	for round := range c.rounds {
		for turn := range c.servers {
			server := c.servers[(turn+round)%len(c.servers)]
			if ctx.Err() != nil || !row.suits(server) {
				continue
			}

			figures, err := c.try(ctx, row, server, result.rate)
			if ctx.Err() == nil {
				result.add(server, round+1, figures, err)
			}
		}
	}

	return result
}

func notef(format string, args ...any) {
	fmt.Fprintf(os.Stderr, format+"\n", args...)
}
