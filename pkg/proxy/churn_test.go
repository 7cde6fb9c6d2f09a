package proxy_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mse/pkg/engine"
	"mse/pkg/proxy"
)

// Each resource is cached in another way.
var cacheControls = [...]string{
	"max-age=600", "max-age=600", "no-cache", "max-age=0, stale-while-revalidate=600", "max-age=0, stale-if-error=600", "private",
}

// site is an origin whose resources change, and the oracle for what clients may see of them.
type site struct {
	current [len(cacheControls)]atomic.Int64
	purged  [len(cacheControls)]atomic.Int64 // no request that begins now may get an older edition
}

func content(resource int, edition int64, theme string) string {
	return strings.Repeat(fmt.Sprintf("%d %d %s;", resource, edition, theme), 1<<(7*(edition%3)))
}

func (s *site) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	resource, _ := strconv.Atoi(request.URL.Path[1:])
	edition := s.current[resource].Load()

	// Purges are meant to overtake fetches.
	time.Sleep(rand.N(2 * time.Millisecond))

	header := writer.Header()
	header.Set("Cache-Control", cacheControls[resource])
	header.Set("Content-Type", [...]string{"text/plain", "image/png"}[resource%2])
	header.Set("ETag", fmt.Sprintf(`"%d"`, edition))
	header.Set("Vary", "X-Theme")
	header.Set("Surrogate-Key", fmt.Sprint("tag", resource))
	http.ServeContent(writer, request, "", time.Time{}, strings.NewReader(content(resource, edition, request.Header.Get("X-Theme"))))
}

func (s *site) change(server *proxy.Server, resource int, random *rand.Rand) (err error) {
	edition := s.current[resource].Add(1)
	path := fmt.Sprint("/", resource)

	switch random.IntN(4) {
	case 0:
		_, err = server.Purge("http://"+server.Addresses()[0]+path, engine.Hard)
	case 1:
		_, err = server.Purge(path, engine.Hard)
	case 2:
		_, err = server.PurgeTags([]string{fmt.Sprint("tag", resource)}, engine.Hard)
	default:
		err = server.Ban("req.url == " + path)
	}

	s.purged[resource].Store(edition)

	return err
}

func (s *site) check(client *http.Client, server *proxy.Server, random *rand.Rand) error {
	resource, theme := random.IntN(len(cacheControls)), [...]string{"dark", "light"}[random.IntN(2)]
	oldest := s.purged[resource].Load()

	request, _ := http.NewRequest(http.MethodGet, fmt.Sprintf("http://%s/%d", server.Addresses()[0], resource), nil)
	request.Header.Set("X-Theme", theme)

	// Without any of these the client asks for gzip, and unpacks it. Pragma takes the general path.
	extra := [...][2]string{{"Range", "bytes=3-"}, {"Accept-Encoding", "identity"}, {"Pragma", "no-cache"}, {"X", "x"}}[random.IntN(4)]
	request.Header.Set(extra[0], extra[1])

	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()

	body, err := io.ReadAll(response.Body)
	edition, _ := strconv.ParseInt(strings.Trim(response.Header.Get("ETag"), `W/"`), 10, 64)

	want := content(resource, edition, theme)
	if response.StatusCode == http.StatusPartialContent {
		want = want[3:]
	}

	if err != nil || string(body) != want || edition < oldest {
		return fmt.Errorf("/%d with %v, purged up to %d: %d %v, %d bytes of %d, %v",
			resource, extra, oldest, response.StatusCode, response.Header, len(body), len(want), err)
	}

	return nil
}

func TestChurnGivesNoWrongByteAndNothingPurged(t *testing.T) {
	const clients, requests = 12, 60

	origin := new(site)
	server := start(t, origin.ServeHTTP, `gzip_types = "text/*"`)

	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: clients}}
	defer client.CloseIdleConnections()

	var running sync.WaitGroup

	for id := range clients {
		running.Go(func() {
			random := rand.New(rand.NewPCG(uint64(id), 0))

			for range requests {
				err := origin.check(client, server, random)
				if err == nil && id < len(cacheControls) && random.IntN(5) == 0 {
					err = origin.change(server, id, random)
				}

				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}

	running.Wait()
}
