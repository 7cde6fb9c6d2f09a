package scripttest

import (
	"flag"
	"io"
	"net"
	"strings"
	"time"
)

func rawCommand(s *script, args []string) (string, error) {
	flags := flag.NewFlagSet("raw", flag.ContinueOnError)
	address := flags.String("to", s.Getenv("MSE_ADDR"), "")

	args = s.parse(flags, args)
	s.usage(len(args) == 1, "raw [-to ADDR] FILE")

	connection, err := net.Dial("tcp", *address)
	if err != nil {
		return "", err
	}
	defer connection.Close()

	s.Check(connection.SetDeadline(time.Now().Add(waitLimit)))

	// A server may refuse and close before it has read all; its answer is what counts.
	io.WriteString(connection, s.wireText(args[0]))

	answer, err := io.ReadAll(connection)
	if len(answer) > 0 && !isTimeout(err) {
		err = nil
	}

	return strings.ReplaceAll(string(answer), "\r\n", "\n") + "\n", err
}

// wireText reads a file of HTTP text, and converts its newlines to CRLF. A line that ends in \ gets no line end.
func (s *script) wireText(name string) string {
	return strings.NewReplacer("\\\n", "", "\n", "\r\n").Replace(s.ReadFile(name))
}
