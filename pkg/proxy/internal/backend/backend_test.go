package backend

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"testing"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/proxy/internal/message"
)

// answering returns backends whose one server gives these bytes for each request.
func answering(t *testing.T, response string, thenClose bool) (*Set, *counter.HTTP) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}

	t.Cleanup(func() { listener.Close() })

	go func() {
		for {
			socket, err := listener.Accept()
			if err != nil {
				return
			}

			for reader, open := bufio.NewReader(socket), true; open; open = !thenClose {
				request, err := http.ReadRequest(reader)
				if err != nil {
					break
				}

				io.Copy(io.Discard, request.Body)
				io.WriteString(socket, response)
			}

			socket.Close()
		}
	}()

	return startSet(t, conf.DefaultBackend("origin", "http://"+listener.Addr().String()))
}

func startSet(t *testing.T, settings conf.Backend) (*Set, *counter.HTTP) {
	config, counters := conf.Default(), new(counter.HTTP)
	config.Backends = []conf.Backend{settings}

	set, err := NewSet(config, Options{MaxConnections: 1, Counters: counters, Requests: new(counter.Striped), Logger: slog.Default()})
	if err != nil {
		t.Fatal(err)
	}

	set.Start(nil)
	t.Cleanup(set.Stop)

	return set, counters
}

func get(t *testing.T, set *Set) string {
	return fetch(t, set, message.Request{Method: "GET"})
}

// fetch returns the response's field X and its body, or what went wrong.
func fetch(t *testing.T, set *Set, request message.Request) string {
	request.Host, request.Target = "h", "/"

	response, err := set.Fetch(t.Context(), &Request{Request: request})
	if err != nil {
		return "refused"
	}
	defer response.Close()

	body, err := io.ReadAll(response)
	if err != nil {
		return "cut"
	}

	return response.Header.Get("X") + string(body)
}

func TestBodiesEndWhereTheFramingSays(t *testing.T) {
	const ok = "HTTP/1.1 200 OK\r\n"

	for response, want := range map[string]string{
		ok + "Content-Length: 2\r\n\r\nab":                                               "ab",
		ok + "Content-Length: 2, 2\r\n\r\nab":                                            "ab",
		ok + "Content-Length: 3\r\n\r\nab":                                               "cut",
		ok + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab":                          "refused",
		ok + "Content-Length:\r\n\r\nab":                                                 "refused",
		ok + "X: a \n\t b\r\n \r\n c\r\n\r\n":                                            "a b c",
		ok + " X: a\r\n\r\n":                                                             "refused",
		ok + "Content-Length: +2\r\n\r\nab":                                              "refused",
		ok + "Transfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\nT: 1\r\n\r\n":            "ab",
		ok + "Transfer-Encoding: chunked\r\nContent-Length: 1\r\n\r\n2\r\nab\r\n":        "cut",
		ok + "Transfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n":                        "cut",
		ok + "Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n":                         "refused",
		ok + "Transfer-Encoding: zstd\r\n\r\nab":                                         "refused",
		ok + "Transfer-Encoding: x-new\r\nContent-Length: 2\r\n\r\nab":                   "refused",
		ok + "Transfer-Encoding: chunked;x=1\r\n\r\n0\r\n\r\n":                           "refused",
		ok + "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n": "refused",
		ok + "Transfer-Encoding: identity\r\nContent-Length: 3\r\n\r\nab":                "cut",
		"HTTP/1.1 206 Part\r\nContent-Range: bytes 0-2/9\r\n\r\nab":                      "cut",
		"HTTP/1.1 206 Part\r\nContent-Range: bytes 1-2/9\r\n\r\nab":                      "ab",
		ok + "X : a\r\n b\r\n\r\n":                                                       "a b",
		ok + "X: a\rb\r\n\r\n":                                                           "refused",
		ok + "Connection: close, x\r\nX: a\r\n\r\nb":                                     "b",
		ok + "X: a\r\n":      "refused",
		"HTTP/1.0 200\n\nab": "ab",
		"HTTP/1.1 103 Hints\r\nX: 1\r\n\r\n" + ok + "\r\nab": "ab",
		"HTTP/1.1 101 Switch\r\n\r\n":                        "refused",
		"HTTP/1.1 204 No Content\r\n\r\nab":                  "",
		"SSH-2.0\r\n\r\n":                                    "refused",
		"\r\n":                                               "refused",
	} {
		set, _ := answering(t, response, true)

		// The second request finds a connection that the server has closed, and needs the only slot.
		for range 2 {
			if got := get(t, set); got != want {
				t.Errorf("%q gave %q, want %q", response, got, want)
			}
		}
	}
}

func TestOnlyCleanConnectionsAreReused(t *testing.T) {
	const response = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab"

	for sent, wantConnections := range map[string]int64{response: 1, response + response: 3} {
		set, counters := answering(t, sent, false)
		for range 3 {
			get(t, set)
		}

		if got := counters.BackendConnections.Load(); got != wantConnections {
			t.Errorf("%q: %d connections, want %d", sent, got, wantConnections)
		}
	}
}

func weighted(balance conf.Balance) *group {
	members := make([]*server, 3)
	for i := range members {
		members[i] = &server{settings: conf.Backend{ID: fmt.Sprint("b", i), Weight: 1 << i}, record: new(record)}
	}

	return newGroup(conf.Backend{Balance: balance}, members)
}

func TestSharesFollowWeights(t *testing.T) {
	const perWeight = 4000

	for _, balance := range []conf.Balance{conf.BalanceRoundRobin, conf.BalanceRandom, conf.BalanceHash} {
		choices, picks := weighted(balance), map[*server]int{}
		for i := range 7 * perWeight {
			picks[choices.pick(fmt.Sprint("/", i), nil)]++
		}

		for _, member := range choices.members {
			if share := picks[member] / member.settings.Weight; share < perWeight*9/10 || share > perWeight*11/10 {
				t.Errorf("%s gave weight %d %d requests", balance, member.settings.Weight, picks[member])
			}
		}
	}
}

func TestHashMovesOnlyTheKeysOfAMemberThatLeaves(t *testing.T) {
	choices := weighted(conf.BalanceHash)
	gone := choices.members[:1]

	for i := range 1000 {
		key := fmt.Sprint("/", i)
		if before, after := choices.pick(key, nil), choices.pick(key, gone); after == gone[0] || before != gone[0] && after != before {
			t.Fatalf("%s moved from %s to %s", key, before.settings.ID, after.settings.ID)
		}
	}
}
