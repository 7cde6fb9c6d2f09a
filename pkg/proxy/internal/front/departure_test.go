package front

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/socket"
)

// pausing waits in each request like a long poll: before the head for /head, after an
// interim response for /hints, and in the middle of the body for /body.
type pausing struct {
	paused chan struct{} // receives when a request starts to wait
	resume chan struct{}
	left   chan struct{} // receives when a wait ends because the client has left
}

func newPausing() pausing {
	return pausing{make(chan struct{}, 2), make(chan struct{}), make(chan struct{}, 2)}
}

func (p pausing) Serve(ctx context.Context, request *message.Request, responder message.Responder) error {
	left := ctx.Done()

	begin := func() {
		responder.Begin(http.StatusOK, nil, int64(len("onetwo")))
		responder.Send([][]byte{[]byte("one")})
	}

	switch request.Target {
	case "/hints":
		responder.Inform(http.StatusEarlyHints, message.Header{{Name: "Link", Value: "</a>"}})
	case "/body":
		// Leave time for a half-close to arrive before the head is sent.
		<-p.resume
		begin()
	}

	p.paused <- struct{}{}

	select {
	case <-left:
		p.left <- struct{}{}
		return ctx.Err()
	case <-p.resume:
	}

	if request.Target != "/body" {
		begin()
	}

	return responder.Send([][]byte{[]byte("two")})
}

// eachWait runs a test for every HTTP/1 path and every place where a request can wait.
func eachWait(t *testing.T, test func(t *testing.T, handler pausing, client net.Conn, target, request string)) {
	for _, path := range []download{
		{"narrow", "", ""},
		{"general", "", "Content-Length: 0\r\n"},
		{"TLS", "http/1.1", ""},
		{"general TLS", "http/1.1", "Content-Length: 0\r\n"},
	} {
		for _, target := range []string{"/head", "/hints", "/body"} {
			t.Run(path.name+target, func(t *testing.T) {
				t.Parallel()

				handler := newPausing()
				_, connect := startTCP(t, handler, testLimits, path.protocol)
				defer close(handler.resume)

				test(t, handler, connect(), target, "GET "+target+" HTTP/1.1\r\nHost: h\r\n"+path.fields+"\r\n")
			})
		}
	}
}

func TestTheContextEndsWhenTheClientLeaves(t *testing.T) {
	eachWait(t, func(t *testing.T, handler pausing, client net.Conn, target, request string) {
		io.WriteString(client, request)

		if target == "/body" {
			handler.resume <- struct{}{}
		}

		<-handler.paused

		// Closing with unread input would send a reset, which is the easy case.
		if target != "/head" {
			client.Read(make([]byte, 4096))
		}

		client.Close()

		select {
		case <-handler.left:
		case <-time.After(20 * time.Second):
			t.Error("the request still waits")
		}
	})
}

func TestAHalfClosedClientGetsAllItsResponses(t *testing.T) {
	eachWait(t, func(t *testing.T, handler pausing, client net.Conn, target, request string) {
		io.WriteString(client, strings.Repeat(request, 2))
		socket.CloseWrite(client)

		if secure, ok := client.(interface{ NetConn() net.Conn }); ok {
			socket.CloseWrite(secure.NetConn())
		}

		reader := bufio.NewReader(client)

		for _, pause := range []time.Duration{2 * quietAfterFinish, 0} {
			if target == "/body" {
				handler.resume <- struct{}{}
			}

			<-handler.paused
			time.Sleep(pause)

			select {
			case handler.resume <- struct{}{}:
			case <-handler.left:
				t.Fatal("the client was taken to have left")
			}

			response, err := http.ReadResponse(reader, nil)
			if err == nil && response.StatusCode == http.StatusEarlyHints {
				response, err = http.ReadResponse(reader, nil)
			}

			if err != nil {
				t.Fatal(err)
			}

			if body, err := io.ReadAll(response.Body); string(body) != "onetwo" || err != nil {
				t.Fatalf("got %q, %v", body, err)
			}
		}
	})
}
