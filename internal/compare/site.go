//go:build linux

package main

import (
	"errors"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mse/internal/load"
	"mse/internal/workload"
	"mse/pkg/conf"
)

const (
	// filmsPath is the folder that the site sends slowly, and that nginx slices.
	filmsPath = "/films"

	filmBytesPerSecond = 5 * conf.MiB
)

// site is the origin. It serves synthetic objects, serves films in ranges at a limited rate, and answers
// health probes.
type site struct {
	server  *http.Server
	address string
	objects load.Origin
	watched fetchLog
	folder  string // holds the films that are real files

	filmBytes atomic.Int64
	sending   atomic.Int64 // the number of film responses in progress
}

func startSite(folder string) (*site, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}

	s := &site{address: listener.Addr().String(), folder: folder}
	s.server = &http.Server{Handler: s, ReadHeaderTimeout: requestTimeout}

	go s.server.Serve(listener)

	return s, nil
}

func (s *site) ServeHTTP(response http.ResponseWriter, request *http.Request) {
	object, synthetic := workload.ParsePath(request.URL.Path)

	if !strings.HasPrefix(request.URL.Path, filmsPath) {
		// Any other path gets an empty 200, which satisfies a VCL file's probe.
		if synthetic {
			s.watched.note(object)
			s.objects.ServeHTTP(response, request)
		}

		return
	}

	s.sending.Add(1)
	defer s.sending.Add(-1)

	header := response.Header()
	header.Set("Cache-Control", "public, max-age=86400")
	header.Set("Content-Type", "video/mp4")
	header.Set("Etag", `"1"`)

	slow := &slowResponse{ResponseWriter: response, sent: &s.filmBytes, due: time.Now()}

	if synthetic {
		http.ServeContent(slow, request, "", time.Time{}, io.NewSectionReader(object, 0, object.Size))
	} else {
		http.ServeFile(slow, request, filepath.Join(s.folder, filmName))
	}
}

// objectRequests returns how many requests for synthetic objects have come.
func (s *site) objectRequests() int64 {
	count, _ := s.objects.Served()
	return count
}

// fetchLog records when the origin is asked for a few chosen objects.
type fetchLog struct {
	mu      sync.Mutex
	objects []workload.Object
	fetches []time.Time
}

// reset empties the log, and chooses its objects.
func (l *fetchLog) reset(objects workload.Population) {
	l.mu.Lock()
	defer l.mu.Unlock()

	l.objects, l.fetches = nil, nil

	for rank := range uint64(objects.Objects) {
		l.objects = append(l.objects, objects.Object(rank))
	}
}

func (l *fetchLog) note(object workload.Object) {
	l.mu.Lock()
	defer l.mu.Unlock()

	if slices.Contains(l.objects, object) {
		l.fetches = append(l.fetches, time.Now())
	}
}

func (l *fetchLog) times() []time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()

	return slices.Clone(l.fetches)
}

// slowResponse sends a body at filmBytesPerSecond, and counts its bytes.
type slowResponse struct {
	http.ResponseWriter
	sent *atomic.Int64
	due  time.Time
}

func (r *slowResponse) Write(data []byte) (int, error) {
	// A late write may catch up by this much. A reader that paused gets no longer burst.
	const catchUp = 20 * time.Millisecond

	if earliest := time.Now().Add(-catchUp); r.due.Before(earliest) {
		r.due = earliest
	}

	r.due = r.due.Add(time.Duration(len(data)) * time.Second / time.Duration(filmBytesPerSecond))
	time.Sleep(time.Until(r.due))

	count, err := r.ResponseWriter.Write(data)
	r.sent.Add(int64(count))

	return count, err
}

// awaitIdle returns when no film has been in transit for settleTime.
func (s *site) awaitIdle() error {
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		before := s.filmBytes.Load()
		time.Sleep(settleTime)

		if s.sending.Load() == 0 && s.filmBytes.Load() == before {
			return nil
		}
	}

	return errors.New("it keeps fetching after its clients have left")
}
