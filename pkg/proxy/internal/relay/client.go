package relay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/socket"
)

// tunnelLinger is how long a client may go on sending through a tunnel whose origin has finished.
const tunnelLinger = 5 * time.Second

// errBroken does not wrap the connection's error, because io.EOF would pass for the end of a body.
var errBroken = errors.New("the server that took over did not answer")

// Client calls the process that serves now.
type Client struct {
	// Dial connects to that process. The connection may have to wait until there is one.
	Dial func(context.Context) (net.Conn, error)
}

// open sends a call. The link closes when ctx ends, or when the caller calls hangUp.
func (c *Client) open(ctx context.Context, opening call) (l *link, hangUp func(), err error) {
	connection, err := c.Dial(ctx)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %v", errBroken, err)
	}

	stop := context.AfterFunc(ctx, func() { connection.Close() })
	hangUp = func() {
		stop()
		connection.Close()
	}

	l = newLink(connection)
	if err := send(l, opening); err != nil {
		hangUp()

		return nil, nil, errBroken
	}

	return l, hangUp, nil
}

// Invalidate returns the number of purged objects, once the other process has made the invalidation durable.
func (c *Client) Invalidate(ctx context.Context, invalidation Invalidation) (int, error) {
	l, hangUp, err := c.open(ctx, call{Invalidation: &invalidation})
	if err != nil {
		return 0, err
	}
	defer hangUp()

	answer, err := l.receive()
	if err == nil && answer.Kind != endFrame {
		err = errors.New(answer.Error)
	}

	return answer.Count, err
}

// Serve makes a Client a message.Handler. The other process applies its own policy, and logs the request.
func (c *Client) Serve(ctx context.Context, request *message.Request, responder message.Responder) error {
	request.WillWait()

	l, hangUp, err := c.open(ctx, call{Request: headOf(request)})
	if err != nil {
		return refuse(responder)
	}

	var uploading sync.WaitGroup

	if request.Body != nil {
		uploading.Go(func() { upload(l, request.Body) })
	}

	// The body belongs to the front end again once the handler has returned.
	endUpload := func() {
		if body, ok := request.Body.(io.Closer); ok {
			body.Close()
		}

		uploading.Wait()
	}

	defer endUpload()
	defer hangUp()

	return forwardResponse(l, responder, endUpload)
}

func headOf(request *message.Request) *requestHead {
	head := &requestHead{
		Method: request.Method, Scheme: request.Scheme, Host: request.Host, Target: request.Target, Protocol: request.Protocol,
		Header: request.Header, HasBody: request.Body != nil, BodyLength: request.BodyLength,
		Peer: request.Peer, Relayed: request.Relayed,
	}

	if request.Socket != nil {
		head.Ends = request.Socket.Endpoints()
	}

	return head
}

func upload(l *link, body io.Reader) {
	buffer := make([]byte, maxData)

	for {
		n, err := body.Read(buffer)
		if n > 0 && l.sendData([][]byte{buffer[:n]}) != nil {
			return
		}

		if err == io.EOF {
			l.finish(0, nil)
			return
		}

		if err != nil {
			l.finish(0, err)
			return
		}
	}
}

// forwardResponse passes the frames of a response to the client.
func forwardResponse(l *link, responder message.Responder, endUpload func()) error {
	for begun := false; ; {
		received, err := l.receive()
		if err != nil && !begun {
			return refuse(responder)
		} else if err != nil {
			return err
		}

		switch received.Kind {
		case informFrame:
			responder.Inform(received.Status, received.Header)
		case beginFrame:
			begin(responder, received)
			begun = true
		case dataFrame:
			if err := responder.Send([][]byte{received.Data}); err != nil {
				return err
			}
		case upgradeFrame:
			endUpload()

			return tunnel(l, responder, received.Header)
		case endFrame:
			return nil
		default:
			return errors.New(received.Error)
		}
	}
}

func begin(responder message.Responder, head frame) {
	if styler, ok := responder.(message.Styler); ok {
		styler.SetStyle(head.Style)
	}

	responder.Begin(head.Status, head.Header, head.Length)
}

// refuse answers a request for which no process is left.
func refuse(responder message.Responder) error {
	header := message.Header{{Name: "Cache-Status", Value: "mse"}}
	begin(responder, frame{Status: http.StatusServiceUnavailable, Header: header, Style: message.Style{Closes: true}})

	return nil
}

// tunnel joins the client's connection to the link, after a 101. The other process times it out.
func tunnel(l *link, responder message.Responder, header message.Header) error {
	upgrader, ok := responder.(message.Upgrader)
	if !ok {
		return refuse(responder)
	}

	if err := send(l, frame{Kind: upgradeFrame}); err != nil {
		return refuse(responder)
	}

	client, err := upgrader.Upgrade(header)
	if err != nil {
		return err
	}

	var sending sync.WaitGroup

	sending.Go(func() {
		if _, err := io.Copy(l.Conn, client); err != nil {
			l.Close()
		}

		l.CloseWrite()
	})

	if _, err := io.Copy(client, l.input); err != nil {
		l.Close()
	}

	// The origin has finished, and the client gets a moment to finish too.
	socket.CloseWrite(client)
	defer time.AfterFunc(tunnelLinger, func() { client.Close() }).Stop()

	sending.Wait()

	return nil
}
