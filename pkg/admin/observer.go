package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"mse/internal/observe"
)

const (
	lookupPath = "/v1/lookup"
	logPath    = "/v1/log"
	topPath    = "/v1/top"
)

// lastWriteTimeout is how long a stream that has ended waits for a client that does not read.
const lastWriteTimeout = 200 * time.Millisecond

var errStopping = errors.New("the server is stopping or restarting")

// Observer is a Node that can show what it does. Only mse's own node implements it.
type Observer interface {
	Lookup(observe.LookupRequest) (observe.Lookup, error)
	WatchLog(observe.LogRequest) (observe.LogFeed, error)
	WatchTop(observe.TopRequest) (observe.TopFeed, error)
}

// observerAPI answers the requests of mse ctl lookup, log and top.
type observerAPI struct {
	api
	observer Observer
	large    bodyGate
}

func (o observerAPI) register(mux *http.ServeMux) {
	mux.HandleFunc("POST "+lookupPath, o.lookup)
	mux.HandleFunc("POST "+logPath, o.log)
	mux.HandleFunc("POST "+topPath, o.top)
}

// accept reads a request and passes it to do. After an error it has answered, and returns false.
// The request is not logged, because its headers or its filter may hold a credential.
func accept[Request, Result any](o observerAPI, w http.ResponseWriter, r *http.Request, do func(Request) (Result, error)) (request Request, result Result, ok bool) {
	body, done, err := o.large.read(w, r)
	defer done()

	if err == nil {
		err = decodeRequest(body, &request)
	}

	if err == nil {
		result, err = do(request)
	}

	if errors.Is(err, observe.ErrRefused) {
		err = Refusal(err)
	}

	if err != nil {
		o.logger.Warn("admin request failed", "path", r.URL.Path, "error", err)
		writeError(w, err)
	}

	return request, result, err == nil
}

func (o observerAPI) lookup(w http.ResponseWriter, r *http.Request) {
	request, found, ok := accept(o, w, r, o.observer.Lookup)
	if !ok {
		return
	}

	for _, device := range o.node.Devices() {
		if !device.Online {
			found.Warnings = append(found.Warnings, fmt.Sprintf("%s %s is offline, so its objects are not shown", device.Kind, device.ID))
		}
	}

	o.logger.Debug("admin request", "path", lookupPath, "show_secrets", request.ShowSecrets)
	writeJSON(w, http.StatusOK, found)
}

func (o observerAPI) log(w http.ResponseWriter, r *http.Request) {
	request, feed, ok := accept(o, w, r, o.observer.WatchLog)
	if !ok {
		return
	}
	defer feed.Close()

	o.stream(w, r, request.ShowSecrets, func(ctx context.Context, output *json.Encoder) (more bool) {
		entries, err := feed.Next(ctx)
		for _, entry := range entries {
			err = errors.Join(err, output.Encode(entry))
		}

		return err == nil
	})
}

func (o observerAPI) top(w http.ResponseWriter, r *http.Request) {
	request, feed, ok := accept(o, w, r, o.observer.WatchTop)
	if !ok {
		return
	}
	defer feed.Close()

	ticker := time.NewTicker(fromSeconds(request.Interval))
	defer ticker.Stop()

	var end <-chan time.Time
	if request.Duration > 0 {
		end = time.After(fromSeconds(request.Duration))
	}

	o.stream(w, r, request.ShowSecrets, func(ctx context.Context, output *json.Encoder) (more bool) {
		select {
		case <-ticker.C:
			more = true
		case <-end:
		case <-ctx.Done():
		}

		return output.Encode(feed.Table()) == nil && more
	})
}

func fromSeconds(seconds float64) time.Duration {
	return time.Duration(seconds * float64(time.Second))
}

// stream answers with JSON Lines, which next writes for as long as it returns true. If the server
// closes meanwhile, the last line is an error.
func (o observerAPI) stream(w http.ResponseWriter, r *http.Request, showsSecrets bool, next func(context.Context, *json.Encoder) bool) {
	o.logger.Info("admin request", slog.String("path", r.URL.Path), slog.Bool("show_secrets", showsSecrets))

	w.Header().Set("Content-Type", "application/jsonl")
	w.Header().Set("Connection", "close")
	w.Header().Set(apiHeader, "1")

	connection, output := http.NewResponseController(w), json.NewEncoder(w)

	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()

	// The deadline also ends a write that is already waiting. It fails only on a closed connection.
	stop := context.AfterFunc(o.closing, func() {
		cancel()

		_ = connection.SetWriteDeadline(time.Now().Add(lastWriteTimeout))
	})
	defer stop()

	for connection.Flush() == nil && next(ctx, output) {
	}

	if o.closing.Err() != nil {
		_ = output.Encode(errorAnswer{errStopping.Error()}) // fails only if the client has left, or does not read
	}

	_ = connection.Flush()
}
