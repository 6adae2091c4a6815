//! Those who watch a run: the user's observer, and the progress bar.

use std::ops::ControlFlow;

use super::report::FitReport;

pub type Observer<'a, View> = Box<dyn FnMut(&View, &FitReport) -> ControlFlow<()> + 'a>;

pub struct Progress<'a, View: ?Sized> {
    observer: Option<Observer<'a, View>>,
    #[cfg(feature = "progress")]
    bar: Option<super::bar::Bar>,
}

impl<'a, View: ?Sized> Progress<'a, View> {
    pub fn new() -> Self {
        Self {
            observer: None,
            #[cfg(feature = "progress")]
            bar: None,
        }
    }

    pub fn set_observer(&mut self, observer: Observer<'a, View>) {
        self.observer = Some(observer);
    }

    #[cfg(feature = "progress")]
    pub fn add_bar(&mut self) {
        self.bar = Some(super::bar::Bar::new());
    }

    /// `share` is how much of the nearest limit has been used.
    #[cfg_attr(not(feature = "progress"), allow(unused_variables))]
    pub fn draw(&mut self, report: &FitReport, share: f64) {
        #[cfg(feature = "progress")]
        self.bar.iter_mut().for_each(|bar| bar.show(report, share));
    }

    pub fn asks_to_stop(&mut self, model: &View, report: &FitReport) -> bool {
        self.observer.as_mut().is_some_and(|observer| observer(model, report).is_break())
    }
}
