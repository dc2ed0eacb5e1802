//! Ctrl-C, also while a statement is being planned.

use std::task::Poll;
use std::time::Duration;

use datafusion::common::runtime::SpawnedTask;
use datafusion_hsz::frontend::Interrupt;
use tokio::signal::ctrl_c;

/// How long planning may take to notice an interrupt.
const PATIENCE: Duration = Duration::from_millis(500);

/// What to do about a step of planning that has no way to stop. Only ending the process stops it.
#[derive(Clone, Copy, Debug)]
pub enum OnStuck {
    /// Call this at once, since the run would end anyway.
    Leave(fn()),
    /// Call this at a second Ctrl-C, since a session at a prompt would be lost.
    LeaveIfAskedAgain(fn()),
}

/// Runs `work` to its end; `None` if Ctrl-C came first. That drops it, which stops its query and
/// removes partial output.
pub async fn until_ctrl_c<T>(work: impl Future<Output = T>, on_stuck: OnStuck) -> Option<T> {
    // The first poll installs the handler, which must happen before the work begins.
    let mut pressed = Box::pin(ctrl_c());
    match futures::poll!(&mut pressed) {
        Poll::Ready(Ok(())) => return None,
        Poll::Ready(Err(_)) => return Some(work.await),
        Poll::Pending => {}
    }
    // Planning holds this thread, so the signal is awaited on another.
    let interrupt = Interrupt::default();
    let (tell, told) = futures::channel::oneshot::channel();
    let flag = interrupt.clone();
    let _listener = SpawnedTask::spawn(async move {
        pressed.await.ok()?;
        flag.raise();
        tell.send(()).ok()?;
        match on_stuck {
            OnStuck::Leave(leave) => {
                tokio::time::sleep(PATIENCE).await;
                leave();
            }
            OnStuck::LeaveIfAskedAgain(leave) => ctrl_c().await.map(|()| leave()).ok()?,
        }
        Some(())
    });
    tokio::select! {
        biased;
        Ok(()) = told => None,
        outcome = interrupt.watch(work) => (!interrupt.is_raised()).then_some(outcome),
    }
}
