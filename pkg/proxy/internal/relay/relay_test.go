package relay

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"mse/internal/sockets"
	"mse/pkg/proxy/internal/message"
)

// fakeCache answers with the functions that a test has set.
type fakeCache struct {
	serve      func(context.Context, *message.Request, message.Responder) error
	invalidate func(Invalidation) (int, error)
	sendBody   func(*BodyQuery, func([][]byte) error) error
}

func (f *fakeCache) Serve(ctx context.Context, request *message.Request, responder message.Responder) error {
	return f.serve(ctx, request, responder)
}

func (f *fakeCache) Invalidate(invalidation Invalidation) (int, error) {
	return f.invalidate(invalidation)
}

func (f *fakeCache) SendBody(_ context.Context, query *BodyQuery, send func([][]byte) error) error {
	return f.sendBody(query, send)
}

func start(t *testing.T, cache *fakeCache) (*Client, *Server) {
	set, err := sockets.New()
	if err != nil {
		t.Fatal(err)
	}

	server := Serve(set.Relay(), cache, nil, slog.New(slog.DiscardHandler))
	set.Resume()

	t.Cleanup(func() {
		server.Shutdown(context.Background())
		set.Close()
	})

	return &Client{Dial: set.DialRelay}, server
}

// transcript is a responder that writes down what it is given.
type transcript struct {
	strings.Builder
	client net.Conn // for Upgrade
}

func (r *transcript) SetStyle(style message.Style)             { fmt.Fprint(r, style) }
func (r *transcript) Inform(status int, header message.Header) { fmt.Fprint(r, status, header) }

func (r *transcript) Begin(status int, header message.Header, length int64) {
	fmt.Fprint(r, status, header, length, " ")
}

func (r *transcript) Send(pieces [][]byte) error {
	_, err := r.Write(bytes.Join(pieces, nil))

	return err
}

func (r *transcript) Upgrade(message.Header) (net.Conn, error) { return r.client, nil }

func TestRequestAndResponseArriveUnchanged(t *testing.T) {
	body := strings.Repeat("0123456789", 3*maxData/10)
	ends := &requestHead{Ends: message.Endpoints{Local: netip.MustParseAddrPort("127.0.0.1:443"), Listener: ":443", ListenerIndex: 1}}
	sent := message.Request{
		Method: "POST", Scheme: "https", Host: "site", Target: "/a?\xff", Protocol: "HTTP/2.0", BodyLength: message.UnknownLength,
		Header: message.Header{{Name: "b", Value: "\xfe"}, {Name: "A", Value: ""}},
		Peer:   netip.MustParseAddr("192.0.2.7"), Client: netip.MustParseAddr("192.0.2.7"), Relayed: true,
	}

	client, _ := start(t, &fakeCache{serve: func(_ context.Context, request *message.Request, responder message.Responder) error {
		got := *request
		if got.Body, got.Socket = nil, nil; !reflect.DeepEqual(got, sent) || request.Socket.Endpoints() != ends.Ends {
			t.Errorf("the request has become %+v", request)
		}

		upload, err := io.ReadAll(request.Body)

		responder.Inform(103, message.Header{{Name: "Link", Value: "x"}})
		responder.(message.Styler).SetStyle(message.Style{Reason: "Fine", Closes: true})
		responder.Begin(200, request.Header, message.UnknownLength)

		return errors.Join(err, responder.Send([][]byte{upload[:1], upload[1:]}))
	}})

	request, got := sent, new(transcript)
	request.Body, request.Socket = strings.NewReader(body), ends

	if err := client.Serve(t.Context(), &request, got); err != nil || got.String() != "103 [{Link x}]{Fine true}200 [{b \xfe} {A }] -1 "+body {
		t.Errorf("the response is %.80q, with %v", got, err)
	}
}

func TestIncompleteResponseIsCut(t *testing.T) {
	client, _ := start(t, &fakeCache{serve: func(_ context.Context, _ *message.Request, responder message.Responder) error {
		responder.Begin(200, nil, message.UnknownLength)

		return errors.Join(responder.Send([][]byte{[]byte("half")}), io.ErrUnexpectedEOF)
	}})

	if client.Serve(t.Context(), new(message.Request), new(transcript)) == nil {
		t.Error("half a body passes for a whole one")
	}
}

func TestHandlerLearnsThatTheClientHasLeft(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	ended := make(chan struct{})

	client, _ := start(t, &fakeCache{serve: func(ctx context.Context, _ *message.Request, _ message.Responder) error {
		leave()
		<-ctx.Done()
		close(ended)

		return ctx.Err()
	}})

	_ = client.Serve(ctx, new(message.Request), new(transcript))
	<-ended
}

func TestTunnel(t *testing.T) {
	client, _ := start(t, &fakeCache{serve: func(_ context.Context, _ *message.Request, responder message.Responder) error {
		tunnel, err := responder.(message.Upgrader).Upgrade(nil)
		if err == nil {
			_, err = io.Copy(tunnel, tunnel)
		}

		return err
	}})

	near, file, err := sockets.Pair()
	far, errFar := sockets.ConnOf(file)

	if err = errors.Join(err, errFar); err != nil {
		t.Fatal(err)
	}
	defer near.Close()
	defer far.Close()

	io.WriteString(near, "echo")
	near.CloseWrite()

	err = client.Serve(t.Context(), new(message.Request), &transcript{client: far})
	if got, _ := io.ReadAll(near); string(got) != "echo" || err != nil {
		t.Errorf("the tunnel gives %q, with %v", got, err)
	}
}

func TestBodyFollowsTheCache(t *testing.T) {
	const text = "a body that moves after every five bytes"

	client, _ := start(t, &fakeCache{sendBody: func(query *BodyQuery, send func([][]byte) error) error {
		if rest := text[query.Offset:]; len(rest) <= 5 {
			return send([][]byte{[]byte(rest)})
		}

		return errors.Join(send([][]byte{[]byte(text[query.Offset:][:5])}), ErrMoved)
	}})

	body := client.NewBody(BodyQuery{})
	defer body.Close()

	for _, part := range [][2]int64{{2, 14}, {14, 15}, {0, 3}, {20, -1}} {
		var (
			pieces [][]byte
			got    []byte
			err    error
		)

		for err == nil {
			pieces, err = body.Pieces(t.Context(), nil, part[0]+int64(len(got)), part[1])
			got = append(got, bytes.Join(pieces, nil)...)
		}

		want := text[part[0]:]
		if part[1] >= 0 {
			want = text[part[0]:part[1]]
		}

		if string(got) != want || err != io.EOF {
			t.Errorf("%v gives %q, with %v", part, got, err)
		}
	}
}

func TestNothingIsAcknowledgedWithoutASuccessor(t *testing.T) {
	client, server := start(t, &fakeCache{invalidate: func(invalidation Invalidation) (int, error) {
		if invalidation.Ban != "" {
			return 0, errors.New("no room")
		}

		return len(invalidation.Keys), nil
	}})

	if count, err := client.Invalidate(t.Context(), Invalidation{Keys: []string{"a", "b"}}); count != 2 || err != nil {
		t.Errorf("a purge gives %d, with %v", count, err)
	}

	if _, err := client.Invalidate(t.Context(), Invalidation{Ban: "x"}); err == nil || err.Error() != "no room" {
		t.Errorf("a failed ban gives %v", err)
	}

	server.Shutdown(t.Context())

	if _, err := client.Invalidate(t.Context(), Invalidation{Keys: []string{"a"}}); err == nil {
		t.Error("a purge that reached nobody was acknowledged")
	}

	got := new(transcript)
	if err := client.Serve(t.Context(), new(message.Request), got); err != nil || !strings.Contains(got.String(), "503") {
		t.Errorf("a request gives %q, with %v", got, err)
	}
}
