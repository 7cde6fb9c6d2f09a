package mount

import (
	"errors"
	"fmt"
	"strings"

	"mse/internal/hint"
	"mse/pkg/engine/internal/salvage"
)

// Code names what is wrong with a device. It appears in messages, and as the code of a finding
// of fsck.
type Code string

// The codes.
const (
	Missing    Code = "missing"    // the path does not exist
	Blank      Code = "blank"      // an empty file, or a block device with zeros at both ends
	Busy       Code = "busy"       // another writer has it, or it is mounted
	Truncated  Code = "truncated"  // smaller than its book records
	Swapped    Code = "swapped"    // it holds a book or store of another name
	Foreign    Code = "foreign"    // it holds other data, or a store of another book of the same name
	Stale      Code = "stale"      // an old copy of the store, or a store that has been replaced
	Unlisted   Code = "unlisted"   // a store that its book does not list
	Newer      Code = "newer"      // written in a newer format
	Damaged    Code = "damaged"    // no copy of its superblock or header is usable
	Unreadable Code = "unreadable" // opening or reading it failed
)

// Problem says why a device cannot be used, and what the operator can do about it.
type Problem struct {
	Target
	Code   Code
	Detail string
	Cause  error
}

// Problem makes an error about the target.
func (t Target) Problem(code Code, cause error, detail string) error {
	return &Problem{Target: t, Code: code, Detail: detail, Cause: cause}
}

// CodeOf returns the code of a Problem, or Unreadable for any other error.
func CodeOf(err error) Code {
	if problem, ok := errors.AsType[*Problem](err); ok {
		return problem.Code
	}

	return Unreadable
}

func (p *Problem) Unwrap() error { return p.Cause }

func (p *Problem) Error() string {
	var text strings.Builder

	fmt.Fprintf(&text, "%s: %s is %s", p.Path, p.Target, p.Code)

	switch {
	case p.Detail != "":
		text.WriteString(": " + p.Detail)
	case p.Code == Busy:
		text.WriteString(": it is in use by another process, or mounted")
	case p.Code != Missing:
		text.WriteString(": " + p.Cause.Error())
	}

	if advice, command := p.remedy(); advice != "" {
		text.WriteString("; " + advice)

		if command != "" {
			text.WriteString(" " + command.String())
		}
	}

	return text.String()
}

// SuggestedCommands implements hint.Suggester.
func (p *Problem) SuggestedCommands() []hint.Command {
	if _, command := p.remedy(); command != "" {
		return []hint.Command{command}
	}

	return nil
}

// remedy returns advice for the operator, and the command that ends the advice. Either may be empty.
func (p *Problem) remedy() (advice string, command hint.Command) {
	if p.Name == "" {
		return "", ""
	}

	switch p.Code {
	case Missing, Blank, Unlisted:
		return "create it with", "mkfs"
	case Busy:
		book, _, _ := strings.Cut(p.Name, ".")

		return "stop what uses it, or have a server let go of it with", hint.Command("ctl offline " + book)
	case Truncated:
		if !p.IsBook {
			return "put the right file there, or keep what is left with", hint.Command("fsck --repair " + p.Name)
		}
	case Swapped:
		return "correct the filenames in the configuration", ""
	case Newer:
		return "use a newer mse", ""
	case Unreadable:
		if !salvage.IsMediaError(p.Cause) {
			return "", ""
		}

		return "check the drive and its cable, or overwrite it with", hint.Command("mkfs -f " + p.Name)
	}

	return "put the right file there, or overwrite it with", hint.Command("mkfs -f " + p.Name)
}
