package hint_test

import (
	"errors"
	"fmt"
	"io/fs"
	"testing"

	"mse/internal/hint"
)

var namingTheVerb = hint.Flags(func(command hint.Command) string { return " --for-" + command.Verb() })

func TestCommandsSurviveWrappingAndJoining(t *testing.T) {
	missing := hint.Errorf("%w; run %s", fs.ErrNotExist, hint.Command("mkfs"))
	offline := hint.Errorf("run %s, or %s", hint.Command("ctl online b"), hint.Command("mkfs -f b"))
	err := fmt.Errorf("book b: %w", errors.Join(missing, offline, missing))

	want := "book b: file does not exist; run `mse mkfs --for-mkfs`\n" +
		"run `mse ctl online b --for-ctl`, or `mse mkfs -f b --for-mkfs`\n" +
		"file does not exist; run `mse mkfs --for-mkfs`"

	if got := namingTheVerb.Complete(err); got != want {
		t.Errorf("from the error: got %s", got)
	}

	if got := namingTheVerb.CompleteText(err.Error()); got != want {
		t.Errorf("from its text: got %s", got)
	}

	if !errors.Is(err, fs.ErrNotExist) {
		t.Error("the cause was lost")
	}
}

func TestOtherTextInAnErrorIsLeftAlone(t *testing.T) {
	err := hint.Errorf("no object has the URL %s; run %s", "/`mse stat`", hint.Command("fsck"))

	if got, want := namingTheVerb.Complete(err), "no object has the URL /`mse stat`; run `mse fsck --for-fsck`"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestTextWithoutAWholeCommandIsLeftAlone(t *testing.T) {
	for _, text := range []string{"", "`ls`", "mse fsck", "`mse fsck", "`mse fsck\nb`"} {
		if got := namingTheVerb.CompleteText(text); got != text {
			t.Errorf("%q became %q", text, got)
		}
	}
}
