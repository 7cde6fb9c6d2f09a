package cmd

import (
	"bytes"
	"fmt"
	"io"
	"time"

	"mse/internal/observe"
)

// sheet gathers lines that each start with a label, so that grep can pick them out. It escapes all text.
type sheet struct {
	text bytes.Buffer
}

func (s *sheet) line(label, format string, args ...any) {
	fmt.Fprintf(&s.text, "%-12s %s\n", label, printable(fmt.Sprintf(format, args...)))
}

func (s *sheet) fields(label string, fields []observe.Field) {
	for _, field := range fields {
		s.line(label, "%s: %s", field.Name, field.Value)
	}
}

func (s *sheet) blank() {
	s.text.WriteByte('\n')
}

func (s *sheet) printTo(out io.Writer) error {
	_, err := s.text.WriteTo(out)

	return err
}

func secondsText(seconds float64) string {
	return time.Duration(seconds * float64(time.Second)).Round(time.Second).String()
}

func lifetimesText(lifetimes observe.Lifetimes) string {
	return fmt.Sprintf("ttl %s, grace %s, keep %s", secondsText(lifetimes.TTL), secondsText(lifetimes.Grace), secondsText(lifetimes.Keep))
}

func placeText(place observe.Place) string {
	if place.Store == "" {
		return "memory only"
	}

	return fmt.Sprintf("store %s.%s", place.Book, place.Store)
}
