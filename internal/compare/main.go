//go:build linux

// Compare runs mse and each installed peer (Varnish, nginx, Traffic Server) in turn, on the same
// work on loopback, and prints medians and ratios. It is a development tool. It touches only the
// servers that it starts and its own temporary folder.
//
//	make compare
//	make compare COMPARE='-rows memory-1k,disk-4k -servers mse,nginx -rounds 1'
//	make compare COMPARE='-rows h2-1k -servers mse -mse ./before -mse ./mse'
//
// The server has one core; the clients and the origin share another. The clients are wrk, h2load and
// net/http, because a client that was written beside mse tends to suit it. Every trial starts a new
// server in a new folder, verifies bodies, and checks from the origin's request count that hits were
// hits. A trial that fails a check gives no figure.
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
)

// comparison is one whole run.
type comparison struct {
	rows      []row
	servers   []product
	rounds    int
	duration  time.Duration
	binaries  []string
	folder    string
	tmpfs     string
	vclFile   string
	memoryMiB int64
	fixedRate float64
	json      bool
	filling   bool

	cores cores
	site  *site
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
	flag.Func("mse", "the mse `binary` (default ./mse); repeat it to compare several in turns", c.addBinary)
	flag.Int64Var(&c.memoryMiB, "memory", 0, "each server's memory in `MiB`, in place of the row's own (mostly 64); not for cores and the films")
	flag.Float64Var(&c.fixedRate, "rate", 0, "timed `hits` a second in the latency rows, in place of their own rates")
	flag.StringVar(&c.folder, "dir", os.TempDir(), "a folder on the drive to use, with 5 GiB free, that other users can enter")
	flag.StringVar(&c.tmpfs, "tmpfs", "/dev/shm", "a folder in tmpfs for the row cores, with 600 MiB free")
	flag.StringVar(&c.vclFile, "vcl", "", "the VCL file for the row memory-vcl; its backends are replaced by the origin")
	flag.BoolVar(&c.json, "json", false, "print every trial's figures as JSON Lines")
	flag.BoolVar(&c.filling, "filling", false, "measure all disk hits and misses while memory first fills, as the rows that end in -empty do")
	flag.Parse()

	if flag.NArg() > 0 || c.rounds < 1 || c.duration < time.Millisecond || c.memoryMiB < 0 || c.fixedRate < 0 {
		return nil, errors.New("give no arguments, and -rounds, -duration, -memory and -rate above zero; see -help")
	}

	if len(c.binaries) == 0 {
		c.binaries = []string{"./mse"}
	}

	var rowError, serverError error

	c.rows, rowError = choose(rows, rowName, *wantedRows)
	c.servers, serverError = choose(products, productName, *wantedServers)

	return c, errors.Join(rowError, serverError)
}

func (c *comparison) addBinary(path string) error {
	if slices.Contains(c.binaries, path) {
		return errors.New("that binary is already named; to compare it with itself, copy it")
	}

	c.binaries = append(c.binaries, path)

	return nil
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

	if c.cores, err = takeOneCore(); err != nil {
		return err
	}

	if c.folder, err = newPublicFolder(c.folder); err != nil {
		return err
	}
	defer os.RemoveAll(c.folder)

	if c.site, err = startSite(c.folder); err != nil {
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

	if row.paced && c.fixedRate > 0 {
		result.rate = c.fixedRate
	} else if row.paced {
		result.findTopRate(ctx, c)
	}

	for round := range c.rounds {
		for turn := range c.servers {
			server := c.servers[(turn+round)%len(c.servers)]
			if ctx.Err() != nil || !row.suits(server) {
				continue
			}

			figures, err := c.takeTurn(ctx, row, server, result.rate)
			if ctx.Err() == nil {
				result.add(server, round+1, figures, err)
			}
		}
	}

	return result
}

func (c *comparison) takeTurn(ctx context.Context, row row, server product, rate float64) (figures, error) {
	if row.scale != nil {
		return row.scale(ctx, c, row, server)
	}

	return c.try(ctx, row, server, rate)
}

func notef(format string, args ...any) {
	fmt.Fprintf(os.Stderr, format+"\n", args...)
}
