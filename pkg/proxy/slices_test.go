package proxy_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/engine/provision"
	"mse/pkg/proxy"
)

const (
	filmCount = 6
	filmSize  = 3 << 20
)

// reel holds the bytes from which each edition of each film is cut.
var reel = func() []byte {
	data := make([]byte, 2*filmSize)
	rand.NewChaCha8([32]byte{}).Read(data)

	return data
}()

// edition returns a film's bytes. Every other edition keeps the length, so that only the validator tells.
func edition(film int, number int64) []byte {
	start := (int64(film)*7919 + number*104729) % filmSize

	return reel[start:][:filmSize-number/2%7*1000]
}

// library is an origin whose films change and whose responses break off, and the oracle for its clients.
type library struct {
	current [filmCount]atomic.Int64
	purged  [filmCount]atomic.Int64 // no request that begins now may get an older edition

	mutex    sync.Mutex
	random   *rand.Rand
	breaking bool

	sent atomic.Int64
}

func (l *library) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	film, _ := strconv.Atoi(request.URL.Path[1:])
	number := l.current[film].Load()
	limited := &breakingWriter{ResponseWriter: writer, left: filmSize, sent: &l.sent}

	l.mutex.Lock()
	if l.breaking && l.random.IntN(4) == 0 {
		limited.left = l.random.IntN(400 << 10)
	}
	l.mutex.Unlock()

	writer.Header().Set("Cache-Control", [...]string{"max-age=600", "max-age=600", "no-cache"}[film%3])
	writer.Header().Set("Content-Type", "video/mp4")
	writer.Header().Set("ETag", fmt.Sprintf(`"%d"`, number))
	writer.Header().Set("Surrogate-Key", fmt.Sprint("film", film))
	http.ServeContent(limited, request, "", time.Time{}, bytes.NewReader(edition(film, number)))
}

type breakingWriter struct {
	http.ResponseWriter
	left int
	sent *atomic.Int64
}

func (w *breakingWriter) Write(data []byte) (int, error) {
	n, err := w.ResponseWriter.Write(data[:min(len(data), w.left)])
	w.sent.Add(int64(n))

	if w.left -= n; n < len(data) && err == nil {
		http.NewResponseController(w.ResponseWriter).Flush()
		panic(http.ErrAbortHandler)
	}

	return n, err
}

// cinema is a cache on simulated devices in front of a library.
type cinema struct {
	library

	t       *testing.T
	config  *conf.Config
	disk    *aio.Simulation
	storage *engine.Engine
	server  *proxy.Server
	client  http.Client
}

func newCinema(t *testing.T, seed uint64, storeSize string) *cinema {
	c := &cinema{t: t, disk: aio.NewSimulation(seed), client: http.Client{Transport: new(http.Transport), Timeout: time.Minute}}
	c.random = rand.New(rand.NewPCG(seed, 0))

	origin := httptest.NewServer(&c.library)
	t.Cleanup(origin.Close)

	var err error

	c.config, err = conf.Parse("/mse.toml", fmt.Appendf(nil, `
		backends = [{ id = "origin", url = %q }]
		serve = { listen = "127.0.0.1:0", drain_timeout = "1s", slice_size = "64k" }
		[env]
		memory_target = "64m"
		books = [{ id = "b", filename = "/b", size = "4m", stores = [{ id = "s", filename = "/s", size = %q }] }]`,
		origin.URL, storeSize))
	c.must(err)

	_, err = provision.Configure(t.Context(), c.config.Env, provision.Options{FS: c.disk})
	c.must(err)

	c.start()
	t.Cleanup(c.stop)

	return c
}

func (c *cinema) must(err error) {
	c.t.Helper()

	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *cinema) start() {
	var err error

	c.storage, err = engine.Open(c.config.Env, engine.Options{FS: c.disk, CompileBan: proxy.CompileBan, FixedMemory: true})
	c.must(err)

	c.server, err = proxy.Start(c.config, c.storage, slog.New(slog.DiscardHandler))
	c.must(err)
}

// stop ignores the engine's error, which after a power cut says that the devices are gone.
func (c *cinema) stop() {
	c.client.CloseIdleConnections()
	c.server.Shutdown(context.Background())
	_ = c.storage.Close()
}

// change publishes a new edition, and mostly tells the cache.
func (c *cinema) change(film int, random *rand.Rand) {
	number := c.current[film].Add(1)

	var err error

	switch random.IntN(4) {
	case 0:
		_, err = c.server.Purge(fmt.Sprint("http://films/", film), engine.Hard)
	case 1:
		_, err = c.server.PurgeTags([]string{fmt.Sprint("film", film)}, engine.Hard)
	case 2:
		err = c.server.Ban(fmt.Sprint("req.url == /", film))
	default:
		return
	}

	// After a power cut a purge is not acknowledged, and so promises nothing.
	if err == nil {
		c.purged[film].Store(number)
	}
}

var errCut = errors.New("the response was cut off")

// watch asks for a range, or with a negative start for all, and checks every byte that comes.
func (c *cinema) watch(film int, start, length int64) error {
	oldest := c.purged[film].Load()

	request, _ := http.NewRequest(http.MethodGet, fmt.Sprintf("http://%s/%d", c.server.Addresses()[0], film), nil)
	request.Host = "films"

	if start >= 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", start, start+length-1))
	}

	response, err := c.client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()

	body, readError := io.ReadAll(response.Body)
	if response.StatusCode == http.StatusBadGateway {
		return errCut
	}

	number, err := strconv.ParseInt(strings.Trim(response.Header.Get("ETag"), `"`), 10, 64)

	want := edition(film, number)
	if start >= 0 {
		want = want[start:min(start+length, int64(len(want)))]
	}

	if err != nil || number < oldest || response.ContentLength != int64(len(want)) || !bytes.HasPrefix(want, body) {
		return fmt.Errorf("film %d from %d, purged up to edition %d: %d %v with %d bytes that are wrong or old",
			film, start, oldest, response.StatusCode, response.Header, len(body))
	}

	if readError != nil {
		return errCut
	}

	return nil
}

func TestEveryByteBelongsToTheVersionThatItsResponseNamed(t *testing.T) {
	const lives, viewers, requests = 4, filmCount, 12

	for seed := range uint64(3) {
		c := newCinema(t, seed, "10m")
		c.breaking = true

		var whole, cut atomic.Int64

		for life := range uint64(lives) {
			var watching sync.WaitGroup

			for viewer := range viewers {
				watching.Go(func() {
					random := rand.New(rand.NewPCG(seed, life*viewers+uint64(viewer)))

					for request := range requests {
						start, length := random.Int64N(filmSize-10_000), 1+random.Int64N(1<<(10+random.IntN(11)))
						if random.IntN(8) == 0 {
							start = -1
						}

						switch err := c.watch(random.IntN(filmCount), start, length); err {
						case nil:
							whole.Add(1)
						case errCut:
							cut.Add(1)
						default:
							t.Errorf("seed %d: %v", seed, err)
						}

						if random.IntN(10) == 0 {
							c.change(viewer, random)
						}

						// The others carry on for a while, with devices that no longer answer.
						if viewer == 0 && request == requests*2/3 {
							c.disk.Crash()
						}
					}
				})
			}

			watching.Wait()
			c.stop()
			c.disk = c.disk.Crash()
			c.start()
		}

		// Only a change in the middle of a response may cut it.
		if cut.Load() > whole.Load()/4 {
			t.Errorf("seed %d: %d responses were cut, and %d whole", seed, cut.Load(), whole.Load())
		}
	}
}

func TestReadersShareEverySlice(t *testing.T) {
	c := newCinema(t, 1, "64m")

	var watching sync.WaitGroup

	for viewer := range int64(24) {
		watching.Go(func() {
			// Film 2 is revalidated at each use.
			if err := c.watch(int(viewer%2*2), viewer/2*filmSize/12, filmSize/12); err != nil {
				t.Error(err)
			}
		})
	}

	watching.Wait()

	// Until a parent is stored, requests may fetch the slice at a border twice.
	if sent := c.sent.Load(); sent > 2*filmSize*3/2 {
		t.Errorf("the origin sent %d bytes for two films of %d", sent, filmSize)
	}

	c.must(c.storage.Sync())
	before := c.sent.Load()
	c.must(errors.Join(c.watch(0, -1, 0), c.watch(2, -1, 0)))

	if again := c.sent.Load() - before; again != 0 {
		t.Errorf("the origin sent %d bytes the second time", again)
	}
}

func TestAnObjectIsDeliveredOnceOverWhenNoSliceCanBeKept(t *testing.T) {
	c := newCinema(t, 1, "64m")
	c.must(c.watch(0, 0, 1))

	request, _ := http.NewRequest(http.MethodGet, "http://"+c.server.Addresses()[0]+"/0", nil)
	request.Host = "films"

	response, err := c.client.Do(request)
	c.must(err)

	defer response.Body.Close()

	// Without its parent, the engine keeps no slice. A response that has begun is still finished.
	_, err = c.server.Purge("http://films/0", engine.Hard)
	c.must(err)

	if body, err := io.ReadAll(response.Body); err != nil || !bytes.Equal(body, edition(0, 0)) {
		t.Errorf("got %d bytes, %v", len(body), err)
	}

	if sent := c.sent.Load(); sent > 3*filmSize {
		t.Errorf("the origin sent %d bytes for a film of %d", sent, filmSize)
	}
}
