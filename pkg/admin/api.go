package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"mse/pkg/conf"
	"mse/pkg/engine"
)

// api answers the admin requests.
type api struct {
	node    Node
	logger  *slog.Logger
	closing context.Context // ends when the server closes
}

func (a api) register(mux *http.ServeMux) {
	large := newBodyGate()

	change(a, mux, large, purgePath, slog.LevelDebug, a.purge)
	change(a, mux, large, banPath, slog.LevelDebug, a.ban)
	change(a, mux, large, offlinePath, slog.LevelInfo, onDevice(a.node.Offline))
	change(a, mux, large, onlinePath, slog.LevelInfo, onDevice(a.node.Online))
	change(a, mux, large, resetPath, slog.LevelInfo, onDevice(a.node.Reset))
	change(a, mux, large, setPath, slog.LevelInfo, a.set)
	change(a, mux, large, reloadPath, slog.LevelInfo, a.reload)

	if drainer, canDrain := a.node.(Drainer); canDrain {
		change(a, mux, large, drainPath, slog.LevelInfo, onBackend(drainer, true))
		change(a, mux, large, undrainPath, slog.LevelInfo, onBackend(drainer, false))
	}

	if observer, canObserve := a.node.(Observer); canObserve {
		observerAPI{a, observer, large}.register(mux)
	}

	if restarter, canRestart := a.node.(Restarter); canRestart {
		change(a, mux, large, restartPath, slog.LevelDebug, onRestart(restarter))
	}

	mux.HandleFunc("GET "+statusPath, a.status)
	mux.HandleFunc("GET "+countersPath, a.counters)
	mux.HandleFunc("GET "+occupancyPath, a.occupancy)
}

// change registers a POST route that changes the node, and logs each request at the given level.
// Purges and bans may come by the million, so they use the debug level.
func change[Request, Answer any](a api, mux *http.ServeMux, large bodyGate, path string, level slog.Level, do func(Request) (Answer, error)) {
	mux.HandleFunc("POST "+path, func(w http.ResponseWriter, r *http.Request) {
		var request Request
		var answer Answer

		body, done, err := large.read(w, r)
		defer done()

		if err == nil {
			err = decodeRequest(body, &request)
		}

		if err == nil {
			answer, err = do(request)
		}

		logged := slog.Any("request", loggedRequest(request, len(body)))

		if err != nil {
			a.logger.Warn("admin request failed", "path", path, logged, "error", err)
			writeError(w, err)

			return
		}

		a.logger.Log(r.Context(), level, "admin request", "path", path, logged)
		writeJSON(w, http.StatusOK, answer)
	})
}

// decodeRequest is strict: a misspelt "soft" must not turn into a hard purge.
func decodeRequest(body []byte, request any) error {
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()

	if err := decoder.Decode(request); err != nil && err != io.EOF {
		return Refusal(fmt.Errorf("cannot read the request: %w", err))
	}

	if _, err := decoder.Token(); err != io.EOF {
		return Refusal(errors.New("the request must be one JSON object"))
	}

	return nil
}

func writeError(w http.ResponseWriter, err error) {
	status := http.StatusInternalServerError

	if errors.Is(err, conf.ErrUnknownDevice) || errors.Is(err, ErrUnknownBackend) {
		status = http.StatusNotFound
	} else if _, refused := errors.AsType[refusal](err); refused {
		status = http.StatusBadRequest
	}

	writeJSON(w, status, errorAnswer{err.Error()})
}

func writeJSON(w http.ResponseWriter, status int, answer any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set(apiHeader, "1")
	w.WriteHeader(status)

	_ = json.NewEncoder(w).Encode(answer) // fails only if the client has left
}

func (a api) purge(request purgeRequest) (answer PurgeResult, err error) {
	switch {
	case (request.URL == "") == (len(request.Tags) == 0):
		err = Refusal(errors.New("a purge needs either a url or tags"))
	case slices.Contains(request.Tags, ""):
		err = Refusal(errors.New("a tag cannot be empty"))
	case request.URL != "":
		answer.Purged, err = a.node.Purge(request.URL, request.mode())
	default:
		answer.Purged, err = a.node.PurgeTags(request.Tags, request.mode())
	}

	answer.OfflineBooks = a.offlineBooks()

	return answer, err
}

func (a api) ban(request banRequest) (BanResult, error) {
	if strings.TrimSpace(request.Expression) == "" {
		return BanResult{}, Refusal(errors.New("a ban needs an expression"))
	}

	err := a.node.Ban(request.Expression)

	return BanResult{OfflineBooks: a.offlineBooks()}, err
}

func (a api) offlineBooks() []string {
	var ids []string

	for _, device := range a.node.Devices() {
		if device.Kind == "book" && !device.Online {
			ids = append(ids, device.ID)
		}
	}

	return ids
}

func onDevice(do func(id string) error) func(deviceRequest) (nothing, error) {
	return func(request deviceRequest) (nothing, error) {
		if request.ID == "" {
			return nothing{}, Refusal(errors.New("the request needs the id of a book or a store"))
		}

		return nothing{}, do(request.ID)
	}
}

func (a api) reload(nothing) (reloadAnswer, error) {
	warnings, err := a.node.Reload()

	return reloadAnswer{warnings}, err
}

func (a api) status(w http.ResponseWriter, _ *http.Request) {
	status := a.node.Status()

	// An empty list, unlike null, can be looped over by any script.
	status.Devices = append([]engine.DeviceStatus{}, status.Devices...)
	status.Backends = append([]Backend{}, status.Backends...)

	writeJSON(w, http.StatusOK, status)
}

func (a api) counters(w http.ResponseWriter, _ *http.Request) {
	var samples []wireSample
	for _, sample := range a.node.Counters() {
		samples = append(samples, toWire(sample))
	}

	writeJSON(w, http.StatusOK, samples)
}

func (a api) occupancy(w http.ResponseWriter, r *http.Request) {
	cells, err := strconv.Atoi(r.URL.Query().Get("cells"))
	if err != nil || cells < 1 || cells > maxCells {
		writeError(w, Refusal(fmt.Errorf("cells must be an integer from 1 to %d", maxCells)))

		return
	}

	writeJSON(w, http.StatusOK, append([]engine.StoreMap{}, a.node.Occupancy(cells)...))
}
