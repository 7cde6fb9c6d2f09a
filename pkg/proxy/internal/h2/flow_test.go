package h2

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"

	"golang.org/x/net/http2"

	"mse/pkg/proxy/internal/message"
)

func TestALongResponseLeavesLittleInTheKernel(t *testing.T) {
	const piece, mostAhead = 64 << 10, 1 << 20

	if runtime.GOOS != "linux" {
		t.Skip("only Linux limits the unsent bytes")
	}

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}

	var sent atomic.Int64

	c := startOn(t, listener, func(_ context.Context, _ *message.Request, responder message.Responder) (err error) {
		responder.Begin(http.StatusOK, nil, message.UnknownLength)

		for ; err == nil; sent.Add(piece) {
			err = responder.Send([][]byte{pattern[:piece]})
		}

		return err
	}).dial(t, window(maxWindow))

	c.conn.(*net.TCPConn).SetReadBuffer(piece)
	c.WriteWindowUpdate(0, maxWindow-initialWindow)
	c.get(1, "/")

	// A new response on the connection would wait behind all that has been sent and not read.
	for read := int64(0); read < 16*mostAhead; {
		frame, err := c.ReadFrame()
		if err != nil {
			t.Fatal(err)
		}

		if read += int64(frame.Header().Length); sent.Load()-read > mostAhead {
			t.Fatalf("%d bytes are ahead of a new response", sent.Load()-read)
		}
	}
}

// download is a stream as its client sees it.
type download struct {
	id     uint32
	rest   []byte
	window int64
}

// flowModel is a client that keeps its own account of the windows.
type flowModel struct {
	*client
	random *rand.Rand

	downloads     []*download
	nextID        uint32
	window        int64
	initialWindow int64
}

// TestResponsesKeepToTheWindowsAndUseThemUp makes random requests, resets and changes to the windows.
// After each step the server must send exactly what the windows allow.
func TestResponsesKeepToTheWindowsAndUseThemUp(t *testing.T) {
	server := start(t, func(ctx context.Context, request *message.Request, responder message.Responder) error {
		if request.Query() == "0" {
			request.WillWait()
		}

		return site(ctx, request, responder)
	})

	for seed := range uint64(20) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := flowModel{client: server.dial(t), random: rand.New(rand.NewPCG(seed, 0)), nextID: 1, window: initialWindow, initialWindow: initialWindow}

			for range 100 {
				m.step()

				for m.window > 0 && slices.ContainsFunc(m.downloads, func(d *download) bool { return d.window > 0 }) {
					m.receive()
				}
			}
		})
	}
}

func (m *flowModel) step() {
	amount := 1 + m.random.Int64N(1<<m.random.IntN(21))

	switch action := m.random.IntN(10); {
	case action < 3 || len(m.downloads) == 0:
		m.get(m.nextID, fmt.Sprintf("/%d?%d", amount, m.random.IntN(2)))
		m.downloads = append(m.downloads, &download{id: m.nextID, rest: pattern[:amount], window: m.initialWindow})
		m.nextID += 2
	case action < 5:
		m.WriteWindowUpdate(0, uint32(amount))
		m.window += amount
	case action < 8:
		chosen := m.downloads[m.random.IntN(len(m.downloads))]
		m.WriteWindowUpdate(chosen.id, uint32(amount))
		chosen.window += amount
	case action < 9:
		m.WriteSettings(window(uint32(amount - 1)))

		for _, d := range m.downloads {
			d.window += amount - 1 - m.initialWindow
		}

		m.initialWindow = amount - 1
	default:
		m.WriteRSTStream(m.downloads[0].id, http2.ErrCodeCancel)
		m.downloads = m.downloads[1:]
	}
}

func (m *flowModel) receive() {
	frame, err := m.ReadFrame()
	if err != nil {
		m.t.Fatal(err)
	}

	if kind := frame.Header().Type; kind == http2.FrameRSTStream || kind == http2.FrameGoAway {
		m.t.Fatalf("got %v", frame)
	}

	data, isData := frame.(*http2.DataFrame)
	if !isData {
		return
	}

	index := slices.IndexFunc(m.downloads, func(d *download) bool { return d.id == data.StreamID })
	if index < 0 {
		m.t.Fatalf("got %v, which is closed", frame)
	}

	d, size := m.downloads[index], int64(data.Length)
	if size > min(d.window, m.window) || !bytes.HasPrefix(d.rest, data.Data()) || data.StreamEnded() != (int(size) == len(d.rest)) {
		m.t.Fatalf("got %v, with %d bytes to go and windows of %d and %d", frame, len(d.rest), d.window, m.window)
	}

	d.rest, d.window, m.window = d.rest[size:], d.window-size, m.window-size

	if data.StreamEnded() {
		m.downloads = slices.Delete(m.downloads, index, index+1)
	}
}
