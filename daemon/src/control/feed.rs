//! Notifications on their way to each subscriber. They share the lines, and none can make the publisher wait.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::{Rc, Weak};

use tokio::sync::Notify;

use super::lines::Text;

/// However few lines that is. A peer can make an event of tens of kilobytes.
const MOST_OCTETS: usize = 4 << 20;

/// A subscription has no gaps, so it ends where one would be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum End {
    /// This many lines were never passed on.
    Overrun(usize),
    /// What it followed is gone.
    Withdrawn,
}

#[derive(Default)]
struct Queue {
    lines: VecDeque<Text>,
    octets: usize,
    end: Option<End>,
}

#[derive(Default)]
pub(crate) struct Feed {
    queue: RefCell<Queue>,
    changed: Notify,
}

impl Feed {
    pub(super) fn pop(&self) -> Option<Text> {
        let mut queue = self.queue.borrow_mut();
        queue.lines.pop_front().inspect(|line| queue.octets -= line.len())
    }

    pub(super) fn end(&self) -> Option<End> {
        self.queue.borrow().end
    }

    /// Returns once there has been a line or an end since it last did.
    pub(super) async fn changed(&self) {
        self.changed.notified().await;
    }

    fn push(&self, line: &Text, most_lines: usize) {
        let mut queue = self.queue.borrow_mut();
        if let Some(End::Overrun(missed)) = &mut queue.end {
            *missed += 1;
        } else if queue.lines.len() == most_lines || queue.octets + line.len() > MOST_OCTETS {
            *queue = Queue { end: Some(End::Overrun(queue.lines.len() + 1)), ..Queue::default() };
        } else {
            queue.octets += line.len();
            queue.lines.push_back(line.clone());
        }
        self.changed.notify_one();
    }
}

pub(super) struct Publisher {
    feeds: Vec<Weak<Feed>>,
    /// How far a subscriber may fall behind.
    most_lines: usize,
}

impl Publisher {
    pub(super) fn new(most_lines: usize) -> Self {
        Self { feeds: Vec::new(), most_lines }
    }

    pub(super) fn subscribe(&mut self) -> Rc<Feed> {
        let feed = Rc::default();
        self.feeds.retain(|feed| feed.strong_count() > 0);
        self.feeds.push(Rc::downgrade(&feed));
        feed
    }

    pub(super) fn is_followed(&self) -> bool {
        self.followers().next().is_some()
    }

    /// The line is made only if somebody wants it.
    pub(super) fn publish(&self, line: impl FnOnce() -> Text) {
        if self.is_followed() {
            let line = line();
            self.followers().for_each(|feed| feed.push(&line, self.most_lines));
        }
    }

    pub(super) fn absorb(&mut self, other: Self) {
        self.feeds.extend(other.feeds);
    }

    pub(super) fn withdraw(self) {
        for feed in self.followers() {
            feed.queue.borrow_mut().end.get_or_insert(End::Withdrawn);
            feed.changed.notify_one();
        }
    }

    fn followers(&self) -> impl Iterator<Item = Rc<Feed>> {
        self.feeds.iter().filter_map(Weak::upgrade)
    }
}

#[cfg(test)]
mod tests {
    use super::super::{EVENT_BACKLOG, SPEECH_BACKLOG};
    use super::*;

    #[test]
    fn only_the_subscriber_that_is_past_a_limit_is_ended_and_its_lines_are_freed() {
        for (most_lines, length, fit) in
            [(EVENT_BACKLOG, 1, 4096), (SPEECH_BACKLOG, 1, 1024), (EVENT_BACKLOG, 1 << 16, 64)]
        {
            let mut publisher = Publisher::new(most_lines);
            let (idle, keen) = (publisher.subscribe(), publisher.subscribe());
            let publish = || {
                publisher.publish(|| vec![0; length].into());
                Rc::downgrade(&keen.pop().unwrap())
            };
            let first = publish();
            (1..fit).for_each(|_| _ = publish());
            assert_eq!((idle.end(), first.strong_count()), (None, 1));
            publish();
            publish();
            assert_eq!((idle.end(), first.strong_count()), (Some(End::Overrun(fit + 2)), 0));
            assert_eq!((idle.pop(), keen.end()), (None, None));
        }
    }
}
