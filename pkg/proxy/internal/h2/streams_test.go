package h2

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"testing"

	"golang.org/x/net/http2"

	"mse/pkg/proxy/internal/message"
)

func TestManyStreamsGetTheirOwnBytes(t *testing.T) {
	client := start(t, func(ctx context.Context, request *message.Request, responder message.Responder) error {
		if request.Query() == "0" {
			request.WillWait()
		}

		return site(ctx, request, responder)
	}).goClient(t)

	var clients sync.WaitGroup

	for seed := range uint64(24) {
		clients.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))

			for range 20 {
				want := pattern[:random.IntN(1<<random.IntN(21))]
				request, _ := http.NewRequest(http.MethodGet, fmt.Sprintf("http://h/%d?%d", len(want), random.IntN(2)), nil)

				if random.IntN(3) == 0 {
					request, _ = http.NewRequest(http.MethodPost, "http://h/echo", io.MultiReader(bytes.NewReader(want)))
					request.ContentLength = int64(len(want) * random.IntN(2))
					request.Trailer = http.Header{"Sum": {"1"}}
					request.Header.Set("Expect", "100-continue")
				}

				response, err := client.Do(request)
				if err != nil {
					t.Error(err)
					return
				}

				// Some clients leave early.
				if random.IntN(8) > 0 {
					if got, err := io.ReadAll(response.Body); err != nil || !bytes.Equal(got, want) {
						t.Errorf("%s: got %d of %d bytes: %v", request.URL, len(got), len(want), err)
					}
				}

				response.Body.Close()
			}
		})
	}

	clients.Wait()
}

func TestAHandlerThatWaitsHoldsUpNoOther(t *testing.T) {
	disk := make(chan struct{})

	c := start(t, func(ctx context.Context, request *message.Request, responder message.Responder) error {
		if request.Query() == "disk" {
			request.WillWait()
			<-disk
		}

		return site(ctx, request, responder)
	}).dial(t, window(5))

	c.get(1, "/wait")
	c.get(3, "/0?disk")
	c.get(5, "/6")
	c.get(7, "/5")
	c.expect("5: status 200", "5: data 5", "7: status 200", "7: data 5 end")

	close(disk)
	c.expect("3: status 200 end")
}

func TestAFullSocketDoesNotStopTheReading(t *testing.T) {
	ended := make(chan error)

	c := start(t, func(ctx context.Context, request *message.Request, responder message.Responder) error {
		err := site(ctx, request, responder)
		ended <- errors.Join(err, ctx.Err())

		return err
	}).dial(t, window(maxWindow))

	c.WriteWindowUpdate(0, maxWindow-initialWindow)
	c.get(1, "/4000000")
	c.get(3, "/wait")

	for _, id := range []uint32{3, 1} {
		c.WriteRSTStream(id, http2.ErrCodeCancel)

		if err := <-ended; !errors.Is(err, context.Canceled) {
			t.Errorf("stream %d ended with %v", id, err)
		}
	}
}

func TestWindowsAreKeptAndStreamsTakeTurns(t *testing.T) {
	c := start(t, site).dial(t, window(0))

	c.get(1, "/40000")
	c.get(3, "/40000")
	c.expect("1: status 200", "3: status 200")
	c.expectNothing()

	c.WriteSettings(window(40000))

	first, second := "1", "3"
	if c.next() == "3: data 16384" {
		first, second = second, first
	}

	c.expect(second+": data 16384", first+": data 16384", second+": data 16383")
	c.expectNothing()

	// This makes both windows negative.
	c.WriteSettings(window(30000))
	c.WriteWindowUpdate(0, 1<<20)
	c.expectNothing()

	c.WriteWindowUpdate(1, 10000)
	c.skipTo("end")
	c.expectNothing()
}

func TestAnUnreadUploadHoldsUpNoOther(t *testing.T) {
	c := start(t, site).dial(t)

	c.post(1, "/wait")

	for range 3 {
		c.WriteData(1, false, pattern[:maxFrameSize])
	}

	c.post(3, "/echo", "expect=100-continue")
	c.expect("3: status 100")
	c.WriteDataPadded(3, false, pattern[:7], make([]byte, 9))
	c.head(3, true, "sum=1")
	c.expect("3: status 200", "3: data 7", "3: data 0 end")

	c.WriteData(1, false, pattern[:maxFrameSize])
	c.expect("1: FLOW_CONTROL_ERROR")
}

func TestAnEarlyResponseEndsTheUpload(t *testing.T) {
	c := start(t, site).dial(t)

	c.post(1, "/0", "expect=100-continue")
	c.expect("1: status 200 end", "1: NO_ERROR")

	// These frames may have been on their way.
	c.WriteData(1, false, pattern[:1])
	c.head(1, true, "sum=1")
	c.expectNothing()
}

func TestOnlyACompleteResponseEndsItsStream(t *testing.T) {
	c := start(t, func(_ context.Context, request *message.Request, responder message.Responder) error {
		length := map[string]int64{"/short": 3, "/long": 1, "/failed": -1, "/panic": -1}[request.Target]

		responder.Inform(http.StatusEarlyHints, nil)
		responder.Begin(http.StatusOK, nil, length)

		err := responder.Send([][]byte{pattern[:2]})

		switch request.Target {
		case "/failed":
			return io.ErrUnexpectedEOF
		case "/panic":
			panic("a bug")
		default:
			return err
		}
	}).dial(t)

	for i, path := range []string{"/short", "/long", "/failed", "/panic"} {
		id := uint32(2*i + 1)
		c.get(id, path)
		c.expect(fmt.Sprint(id, ": status 103"), fmt.Sprint(id, ": status 200"))

		if path != "/long" {
			c.expect(fmt.Sprint(id, ": data 2"))
		}

		c.expect(fmt.Sprint(id, ": INTERNAL_ERROR"))
	}
}

func TestResponseHeadsSurviveTheirMemory(t *testing.T) {
	client := start(t, func(_ context.Context, request *message.Request, responder message.Responder) error {
		// The cache reuses the memory of a header as soon as the response has been sent.
		text := []byte("x-name" + request.Header.Get("X-Want"))
		defer copy(text, "x-nameb")

		responder.Begin(http.StatusOK, message.Header{
			{Name: message.View(text[:6]), Value: message.View(text[6:])},
			{Name: "Connection", Value: "close"},
			{Name: "X-Bad", Value: "a\r\nb"},
		}, 0)

		return nil
	}).goClient(t)

	for _, want := range []string{"a", "b", "a", strings.Repeat("~", 50_000), "a", "b"} {
		request, _ := http.NewRequest(http.MethodGet, "http://h/", nil)
		request.Header.Set("X-Want", want)

		response, err := client.Do(request)
		if err != nil {
			t.Fatal(err)
		}

		if response.Header.Get("X-Name") != want || len(response.Header) != 2 {
			t.Errorf("for %.10q the header is %.10q", want, response.Header)
		}
	}
}

func TestAStopLetsStreamsFinish(t *testing.T) {
	server := start(t, site)
	c, deaf := server.dial(t, window(0)), server.dial(t)

	c.get(1, "/1")
	c.expect("1: status 200")
	deaf.expectNothing()

	server.stop()
	c.expect("goaway 2147483647 NO_ERROR", "ping")
	c.get(3, "/0")
	c.WritePing(true, farewell)

	// On a busy machine the grace may end before the request arrives.
	if got := c.next(); got != "goaway 1 NO_ERROR" {
		if c.expect("goaway 3 NO_ERROR"); got != "3: status 200 end" {
			t.Errorf("got %q", got)
		}
	}

	c.get(5, "/0")
	c.WriteWindowUpdate(1, 1)
	c.expect("1: data 1 end", "closed")

	deaf.expect("goaway 2147483647 NO_ERROR", "ping", "goaway 0 NO_ERROR", "closed")
}
