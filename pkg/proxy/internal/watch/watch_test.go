package watch

import (
	"encoding/json"
	"errors"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"mse/internal/notstored"
	"mse/internal/observe"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/transcript"
)

func newHub() *Hub {
	return &Hub{MemoryTarget: func() int64 { return 0 }}
}

func begin(hub *Hub, target string) *Subject {
	return hub.Begin(&message.Request{Method: "GET", Scheme: "http", Host: "a", Target: target}, time.Now())
}

func end(subject *Subject) {
	subject.End(transcript.Response{Status: 200}, transcript.Result{}, observe.Traffic{Requests: 1})
}

func TestALogThatIsNotReadDropsAndCounts(t *testing.T) {
	const requests = 5000

	hub := newHub()

	log, err := hub.NewLog(nil, false)
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()

	target := "/" + strings.Repeat("x", 4000)
	for range requests {
		end(begin(hub, target))
	}

	if queued := int64(len(log.queue) * len(target)); queued > leastMemory {
		t.Errorf("the queue holds %d bytes", queued)
	}

	var shown, dropped int64

	for shown+dropped < requests {
		entries, _ := log.Next(t.Context())
		for _, entry := range entries {
			if dropped += entry.Dropped; entry.Transaction != nil {
				shown++
			}
		}
	}

	if shown == 0 || dropped == 0 || shown+dropped != requests {
		t.Errorf("%d were shown and %d dropped", shown, dropped)
	}

	if begin(hub, "/").Transcript == nil {
		t.Error("the log has caught up, but nothing is recorded")
	}
}

func TestRunningRequestsShareAQuota(t *testing.T) {
	hub := newHub()

	log, _ := hub.NewLog(nil, false)
	defer log.Close()

	var running []*Subject

	for subject := begin(hub, "/"); subject.Transcript != nil; subject = begin(hub, "/") {
		if running = append(running, subject); len(running) > 1000 {
			t.Fatal("there is no bound")
		}

		for range 10000 {
			subject.Transcript.Note(observe.StepEvent, "", "restart")
		}
	}

	first := running[0].Transcript

	for _, subject := range running {
		end(subject)
	}

	if !first.Export(false).Truncated || begin(hub, "/").Transcript == nil {
		t.Error("an endless transcript was not cut, or its memory was not returned")
	}
}

func TestCopiedSecretsStayHidden(t *testing.T) {
	hub := newHub()

	log, _ := hub.NewLog(nil, false)
	defer log.Close()

	request := func(name, value string) *message.Request {
		return &message.Request{Method: "GET", Scheme: "http", Host: "a", Target: "/page", Header: message.Header{{Name: name, Value: value}}}
	}

	// Only the parent of this fetch has the cookie.
	subject := hub.Begin(request("Cookie", "id=confidential"), time.Now())
	end(subject.Child(observe.Renewal, request("X-User", "confidential")))

	// The transcript has no room for the response that has the cookie.
	subject = begin(hub, "/page")
	header := message.Header{{Name: "Set-Cookie", Value: "id=confidential"}, {Name: "X-Large", Value: strings.Repeat("x", 1<<20)}}
	subject.Transcript.NoteFetch(transcript.Fetch{Request: request("Accept", "*/*"), Response: transcript.Response{Status: 200, Header: header}})
	subject.Transcript.Quote(observe.LogEvent, "", "confidential")
	end(subject)

	entries, _ := log.Next(t.Context())
	shown, _ := json.Marshal(entries)

	if strings.Count(string(shown), "http://a/page") != 2 || strings.Contains(string(shown), "confidential") {
		t.Errorf("the log shows %s", shown)
	}
}

func TestWatchersAreBoundedAndLeaveNothingBehind(t *testing.T) {
	hub := newHub()
	request := observe.TopRequest{By: observe.ByRequests, Rows: 1, Interval: 1}

	var rankings []*Ranking

	for range MaxWatchers {
		ranking, err := hub.NewRanking(request)
		if err != nil {
			t.Fatal(err)
		}

		rankings = append(rankings, ranking)
	}

	if _, err := hub.NewRanking(request); !errors.Is(err, observe.ErrRefused) {
		t.Errorf("one too many: %v", err)
	}

	late := begin(hub, "/")

	for _, ranking := range rankings {
		ranking.Close()
	}

	late.CountOriginBytes(1)
	end(late)

	if begin(hub, "/") != nil {
		t.Error("requests are still watched")
	}
}

// The guarantees of Space-Saving hold against exact counts.
func TestTableBoundsTheTrueCounts(t *testing.T) {
	const capacity = 50

	random := rand.New(rand.NewPCG(1, 2))
	popularity := rand.NewZipf(random, 1.1, 1, 100_000)
	table, exact := newTable(observe.ByOriginBytes, capacity), map[string]int64{}

	for range 50_000 {
		url, bytes := strconv.FormatUint(popularity.Uint64(), 10), random.Int64N(1000)
		table.add(url, observe.Traffic{OriginBytes: bytes}, notstored.None)
		exact[url] += bytes
	}

	for _, row := range table.appendRows(nil) {
		if truth := exact[row.URL]; truth < row.OriginBytes || truth > row.OriginBytes+row.Uncounted {
			t.Errorf("%+v has had %d bytes", row, truth)
		}
	}

	for url, bytes := range exact {
		if bytes > table.total.OriginBytes/capacity && table.byURL[url] == nil {
			t.Errorf("%s has had %d bytes, but has no row", url, bytes)
		}
	}

	if len(table.byURL) != capacity {
		t.Errorf("the table has %d rows", len(table.byURL))
	}
}
