package scripttest

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
)

const connUsage = "conn send NAME FILE | head NAME | skip NAME N | body NAME [FILE] | closed NAME"

// heldConn is a connection to $MSE_ADDR that stays open from one command to the next.
type heldConn struct {
	net.Conn
	input    *bufio.Reader
	response *http.Response // whose head was read last
}

func connCommand(s *script, args []string) (string, error) {
	s.usage(len(args) >= 2, connUsage)

	verb, c, args := args[0], s.heldConn(args[1]), args[2:]
	s.Check(c.SetDeadline(time.Now().Add(waitLimit)))

	switch {
	case verb == "send" && len(args) == 1:
		_, err := io.WriteString(c, s.wireText(args[0]))

		return "", err
	case verb == "head":
		return c.readHead()
	case verb == "skip" && len(args) == 1 && c.response != nil:
		count, err := strconv.ParseInt(args[0], 10, 64)
		s.Check(err)

		_, err = io.CopyN(io.Discard, c.response.Body, count)

		return "", err
	case verb == "body" && c.response != nil:
		body, err := io.ReadAll(c.response.Body)
		if len(args) == 0 {
			return string(body) + "\n", err
		}

		s.Check(os.WriteFile(s.MkAbs(args[0]), body, 0o600))

		return "", err
	}

	s.usage(verb == "closed", connUsage)

	if _, err := c.input.Peek(1); err != io.EOF {
		return "", fmt.Errorf("the server has not closed the connection (%v)", err)
	}

	return "", nil
}

// heldConn connects at the first use of a name.
func (s *script) heldConn(name string) *heldConn {
	if s.conns[name] == nil {
		connection, err := net.Dial("tcp", s.Getenv("MSE_ADDR"))
		s.Check(err)
		s.Defer(func() { connection.Close() })

		s.conns[name] = &heldConn{Conn: connection, input: bufio.NewReader(connection)}
	}

	return s.conns[name]
}

func (c *heldConn) readHead() (_ string, err error) {
	if c.response, err = http.ReadResponse(c.input, nil); err != nil {
		return "", err
	}

	var head strings.Builder

	fmt.Fprintln(&head, c.response.Proto, c.response.Status)
	_ = c.response.Header.Write(&head) // a Builder does not fail

	// net/http has taken this field out of the header.
	if c.response.Close {
		head.WriteString("Connection: close\n")
	}

	return strings.ReplaceAll(head.String(), "\r\n", "\n"), nil
}
