package cmd

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"mse/pkg/admin"
	"mse/pkg/engine/inspect"
)

const serverPollInterval = 100 * time.Millisecond

// snapshot is the state of a cache at one moment.
type snapshot struct {
	inspect.State
	time time.Time
	live bool // from a running server

	// unreached says why no server was asked, though one may be running. The counters are then only the ones
	// that the books can tell.
	unreached error
	unknown   []string // the names of the other counters
}

// statSource takes snapshots from a server, or else from its books.
type statSource struct {
	server *admin.Client      // nil if the configuration has no admin address
	books  *inspect.Inspector // nil if only the server's answer will do

	timeout  time.Duration
	withMaps bool
}

func newStatSource(app *application, options statOptions, args []string) (*statSource, error) {
	source := &statSource{timeout: options.timeout, withMaps: options.drawMap}
	ctl := &ctlOptions{application: app, tokenFile: options.tokenFile}

	if options.address != "" {
		if len(args) > 0 {
			return nil, usageErrorf("--admin asks a server, and takes no path of a book")
		}

		ctl.addresses = []string{options.address}

		nodes, err := ctl.nodes()
		if err != nil {
			return nil, err
		}

		source.server = nodes[0]

		return source, nil
	}

	inspector, config, err := app.newInspectorOfAll(args)
	if err != nil {
		return nil, err
	}

	// A collector would take figures from the books for a sign of life.
	if app.calledAs != calledVarnishstat && len(config.Env.Books) > 0 {
		source.books = &inspector
	}

	if config.Serve.Admin != "" {
		source.server, err = ctl.nodeAt(config.Serve.Admin)
	}

	return source, err
}

func (s *statSource) take(ctx context.Context) (snapshot, error) {
	taken := snapshot{time: time.Now()}

	var absent error

	taken.State, absent = s.askServer(ctx)
	if taken.live = absent == nil; !errors.Is(absent, admin.ErrNoAddress) && !errors.Is(absent, admin.ErrNotRunning) {
		return taken, absent
	}

	if errors.Is(absent, admin.ErrNoAddress) {
		absent = fmt.Errorf("%w; set admin in [serve] and restart the server, or give --admin ADDR", absent)
	}

	if s.books == nil {
		return taken, absent
	}

	var err error

	if taken.State, err = s.books.State(ctx, mapCells); err != nil || taken.Stopped {
		return taken, err
	}

	known := taken.Counters[:0]

	for _, sample := range taken.Counters {
		if inspect.BooksTell(sample) {
			known = append(known, sample)
		} else {
			taken.unknown = append(taken.unknown, sample.FullName())
		}
	}

	taken.Counters, taken.unreached = known, absent

	return taken, nil
}

func (s *statSource) askServer(ctx context.Context) (state inspect.State, err error) {
	if s.server == nil {
		return state, admin.ErrNoAddress
	}

	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()

	status, err := s.server.Status(ctx)
	state.Devices = status.Devices

	if err == nil && s.withMaps {
		state.Maps, err = s.server.Occupancy(ctx, mapCells)
	} else if err == nil {
		state.Counters, err = s.server.Counters(ctx)
	}

	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		err = fmt.Errorf("%s: no answer within %v", s.server.Address(), s.timeout)
	}

	return state, err
}

// awaitServer returns once a server listens, or the patience has run out.
func (s *statSource) awaitServer(ctx context.Context, patience patienceFlag) {
	for began := time.Now(); s.server != nil && (patience == forever || time.Since(began) < time.Duration(patience)); {
		if _, err := s.askServer(ctx); !errors.Is(err, admin.ErrNotRunning) {
			return
		}

		select {
		case <-time.After(serverPollInterval):
		case <-ctx.Done():
			return
		}
	}
}

// patienceFlag is how long to wait for a server, written as for varnishstat -t: in seconds, or "off" for no limit.
type patienceFlag time.Duration

const forever patienceFlag = -1

func (p *patienceFlag) Type() string { return "SECONDS" }

func (p *patienceFlag) String() string {
	if *p == forever {
		return "off"
	}

	return fmt.Sprint(time.Duration(*p).Seconds())
}

func (p *patienceFlag) Set(text string) error {
	if text == "off" {
		*p = forever

		return nil
	}

	seconds, err := strconv.ParseFloat(text, 64)
	if err != nil || !(seconds >= 0 && seconds < 1e9) {
		return errors.New(`must be a number of seconds, or "off"`)
	}

	*p = patienceFlag(seconds * float64(time.Second))

	return nil
}
